"""Every key's name. The keys that one script touches share a hash tag, and so a Cluster slot."""

_HUB = "tocsin:{hub}:"

META = _HUB + "meta"  # hash: the format and the number of partitions
WORKERS = _HUB + "workers"  # sorted set: detect workers, by when they expire
LISTENING = _HUB + "listening"  # hash: since when, and until when, an API process has run
RELAYED = _HUB + "relayed"  # hash: how far each partition's outbox has been passed on
REFITS = _HUB + "refits"  # stream: jobs
EVENTS = _HUB + "events"  # stream: every change to an alarm
ALARMS = _HUB + "alarms"  # hash: each alarm's current state
ALARM_INDEX = _HUB + "alarm-index"  # sorted set: alarms by time, under several prefixes
COUNTS = _HUB + "counts"  # hash: totals that belong to no partition
REQUEST = _HUB + "request:"  # + idempotency key; string: when and with what body it came


class PartitionKeys:
    def __init__(self, number: int) -> None:
        prefix = f"tocsin:{{p{number}}}:"
        # Written by the API.
        self.log = prefix + "log"  # stream: entries, numbered from 1
        self.catalog = prefix + "catalog"  # hash by stream: settings, as of the end of the log
        self.names = prefix + "names"  # sorted set: the catalog's names
        self.edition = prefix + "edition"  # string: changes when a catalog entry does
        self.request = prefix + "request:"  # + idempotency key; string: its log entry
        self.counts = prefix + "counts"  # hash: totals for the metrics
        # + stream; HyperLogLogs of what a network has named in its `era`
        self.tallies = {what: f"{prefix}{what}:" for what in ("nodes", "edges", "layers")}
        self.era = prefix + "era:"  # + stream; string
        self.scratch = prefix + "scratch:"  # + any name; it lives only inside a script
        # Written by the worker that holds the lease.
        self.lease = prefix + "lease"  # string: the holder's fencing number
        self.fence = prefix + "fence"  # string: the latest fencing number
        self.position = prefix + "position"  # string: the last log entry that was committed
        self.settings = prefix + "settings"  # hash by stream: settings, as of `position`
        self.states = prefix + "states"  # hash by stream
        self.staged = prefix + "staged"  # hash by stream: a model that waits for its bin
        self.errors = prefix + "errors"  # hash by stream: why its latest refit failed
        self.waiting = prefix + "waiting"  # hash by stream: its oldest parked log entry
        self.parked = prefix + "parked"  # hash by place and stream
        self.outbox = prefix + "outbox"  # stream: alarms and jobs on their way to the hub
        self.models = prefix + "models:"  # + stream; hash by version
        self.cells = prefix + "cells:"  # + stream; hash by bin: a network's history
        self.tail = prefix + "tail:"  # + stream; string: the latest history records
        self.chunks = prefix + "chunks:"  # + stream; hash: older history, compressed
