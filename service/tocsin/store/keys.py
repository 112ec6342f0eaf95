"""Every key's name. The keys that one script touches share a hash tag, and so a Cluster slot."""

PREFIX = "tocsin:"
_HUB = PREFIX + "{hub}:"
PAGE_SLOTS = 32
# A slot's room for state: all but the last zeros of a quiet stream of one number.
CELL_BYTES = 1024
MEMORY = "memory"  # beside a stream's versions: what the next refit goes on from

META = _HUB + "meta"  # hash: the format and the number of partitions
EVENTS = _HUB + "events"  # stream: every change to an alarm
FEED = _HUB + "feed"  # hash: the numbers of the latest event, and of the latest that was dropped
ALARMS = _HUB + "alarms"  # hash: each alarm's current state
ALARM_STAGES = _HUB + "alarm-stages"  # hash: how far each alarm has got
ALARM_INDEX = _HUB + "alarm-index"  # sorted set: alarms by time, under several prefixes
COUNTS = _HUB + "counts"  # hash: totals that belong to no partition
RECEIVERS = _HUB + "receivers"  # hash by name: when a process last had it in its config
SILENCES = _HUB + "silences"  # hash by id
# Scripts take these by position, so a new one goes at the end.
LASTING = (EVENTS, FEED, ALARMS, ALARM_STAGES, ALARM_INDEX, COUNTS, RECEIVERS, SILENCES)

INCIDENT_EVENTS = _HUB + "incident-events"  # These five are laid out as those of alarms are.
INCIDENT_FEED = _HUB + "incident-feed"  # It also has the last alarm event that was grouped.
INCIDENTS = _HUB + "incidents"
INCIDENT_STAGES = _HUB + "incident-stages"
INCIDENT_INDEX = _HUB + "incident-index"
INCIDENT_LOG = (INCIDENT_EVENTS, INCIDENT_FEED, INCIDENTS, INCIDENT_STAGES, INCIDENT_INDEX)
MEMBERS = _HUB + "members"  # hash by alarm: what grouping needs of it
MEMBER_INDEX = _HUB + "member-index"  # sorted set: those by group and time
UNSETTLED = _HUB + "unsettled"  # hash by incident: those that later bins may still change
GONE_FAR = _HUB + "gone-far"  # hash by alarm: when it went very far, until that is grouped
TOLD = _HUB + "told"  # hash by firing incident: what its receivers last heard of it
GROUPING = (*INCIDENT_LOG, MEMBERS, MEMBER_INDEX, UNSETTLED, GONE_FAR, TOLD)
ANNOTATIONS = _HUB + "annotations"  # sorted set: each one's time, and then its JSON

# These are rebuilt by a running service, so no backup holds them.
UPDATED = _HUB + "updated"  # sorted set: firing alarms by their latest update, until grouped
WORKERS = _HUB + "workers"  # sorted set: detect workers, by when they expire
LISTENING = _HUB + "listening"  # hash: since when, and until when, an API process has run
REFITS = _HUB + "refits"  # stream: jobs
URGENT_REFITS = _HUB + "urgent-refits"  # stream: jobs whose streams could not go on without them
REFIT_QUEUES = (URGENT_REFITS, REFITS)
QUEUED = _HUB + "queued"  # set: which jobs those are

REQUEST = PREFIX + "request:"  # + idempotency key; string: when and with what body it came


def absent_beside(key: str) -> str:
    """A key of the same slot that never exists."""
    return key[: key.index("}") + 1] + ":absent"


class GroupingKeys:
    lease, fence = _HUB + "grouping-lease", _HUB + "grouping-fence"


class ReceiverKeys:
    """They are beside the alarm log, so that a failover takes it and its readers back together."""

    def __init__(self, name: str) -> None:
        self.lease = f"{_HUB}receiver-lease:{name}"  # string: the holder's fencing number
        self.fence = f"{_HUB}receiver-fence:{name}"  # string: the latest fencing number
        self.progress = f"{_HUB}receiver:{name}"  # hash: the last event that was read, and totals
        self.queued = f"{_HUB}deliveries:{name}"  # hash by event: what is still to be sent
        self.announced = f"{_HUB}announced:{name}"  # hash by event: what it knows to be firing
        self.lasting = self.progress, self.queued, self.announced


class PartitionKeys:
    def __init__(self, number: int) -> None:
        prefix = f"{PREFIX}{{p{number}}}:"
        # Written by the API.
        self.log = prefix + "log"  # stream: entries, numbered from 1
        self.catalog = prefix + "catalog"  # hash by stream: settings, as of the end of the log
        self.names = prefix + "names"  # sorted set: the catalog's names
        self.edition = prefix + "edition"  # string: the catalog's editions that still stand
        self.request = prefix + "request:"  # + idempotency key; string: its log entry
        self.counts = prefix + "counts"  # hash: the backlog's size, slots used, and other totals
        # + stream; HyperLogLogs of what a network has named in its `era`
        self.tallies = {what: f"{prefix}{what}:" for what in ("nodes", "edges", "layers")}
        self.era = prefix + "era:"  # + stream; string
        self.scratch = prefix + "scratch:"  # + any name; it lives only inside a script
        # Written by the worker that holds the lease.
        self.lease = prefix + "lease"  # string: the holder's fencing number
        self.fence = prefix + "fence"  # string: the latest fencing number
        self.position = prefix + "position"  # string: the last log entry that was committed
        self.settings = prefix + "settings"  # hash by stream: settings, as of `position`
        self.overflow = prefix + "overflow"  # hash by slot: the part of a state beyond its cell
        self.slots = prefix + "slots"  # hash by stream: its number, which a later stream may have
        self.jobs = prefix + "jobs"  # hash by stream: the refit that it has asked for
        self.staged = prefix + "staged"  # hash by stream: a model that waits for its bin
        self.errors = prefix + "errors"  # hash by stream: why its latest refit failed
        self.faults = prefix + "faults"  # hash by stream: what its detector raised
        self.waiting = prefix + "waiting"  # hash by stream: its oldest parked log entry
        self.parked = prefix + "parked"  # hash by place and stream
        self.outbox = prefix + "outbox"  # stream: alarms on their way to the hub
        self.models = prefix + "models:"  # + stream; hash by version
        self.cells = prefix + "cells:"  # + stream; hash by bin: a network's history
        self.chunks = prefix + "chunks:"  # + stream; hash: older history, compressed
        self._pages, self._state_blocks = prefix + "page:", prefix + "sheet:"

    def state_block(self, number: int) -> str:
        """A string: the states of the streams of a page."""
        return f"{self._state_blocks}{number}"

    def page(self, number: int) -> str:
        """A string: the latest history of the streams in `PAGE_SLOTS` neighbouring slots."""
        return f"{self._pages}{number}"

    @property
    def by_stream(self) -> tuple[str, ...]:
        """The hashes in which a stream's field goes when the stream does."""
        return self.settings, self.slots, self.jobs, self.staged, self.errors, self.faults

    def of_stream(self, name: str) -> list[str]:
        prefixes = (self.models, self.chunks, self.cells, self.era)
        return [prefix + name for prefix in (*prefixes, *self.tallies.values())]
