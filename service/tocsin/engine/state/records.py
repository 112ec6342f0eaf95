"""The records that hold a stream's progress. They are stored as they are laid out."""

from functools import lru_cache

import msgspec
import numpy as np

from tocsin.domain.alerting.feedback import Expectation
from tocsin.domain.log.entries import Rows
from tocsin.domain.settings.streams import Settings, load_settings
from tocsin.engine.flows.source import FlowSource
from tocsin.engine.state.holes import HOLES
from tocsin_detectors.contract import Detector

NEVER = 2**62
LAYOUT = 1  # of the parts of a state that are the engine's own

CLOCK = np.dtype(
    [
        ("open_from", "<i8"),  # the first bin that is not closed
        ("newest_bin", "<i8"),
        ("newest", "<i8"),  # the times of the newest and the first reading
        ("first", "<i8"),
        ("backfill_from", "<i8"),  # the span of history that was loaded behind `first`
        ("backfill_to", "<i8"),
        ("history_from", "<i8"),  # the bins that are learned from but not judged
        ("history_until", "<i8"),
        ("unknown_from", "<i8"),  # the empty bins next to those, which are not taken for zeros
        ("unknown_until", "<i8"),
        ("observations", "<i8"),
        ("late", "<i8"),
        ("self_loops", "<i8"),
        ("counter_time", "<i8"),
        ("counter", "<f8"),
        ("received", "<i8"),  # when the newest reading arrived
        ("heard", "<i8"),  # when any reading last arrived, else 0
        ("lag", "<i8"),  # how long after their time readings arrive
        ("started", "?"),
        ("live", "?"),
        ("partial", "<i8"),  # the first live bin after history, if its sender may have begun in it
    ]
)

PACE = np.dtype(
    [
        ("lap_began", "<i8"),  # by the clock, else 0
        ("lap_newest", "<i8"),  # the newest reading before then
        ("lap_lag", "<i8"),  # the longest that a reading of this lap took to arrive
        ("last_lap", "<i8"),  # the length of the one before
        ("usual_lag", "<i8"),  # over the laps in which it kept pace
        ("live_since", "<i8"),  # its newest reading when it became live, else 0
        ("wait", "<i8"),  # unless 0, its bins wait only this long, and not for all their grace
        ("keeps_up", "?"),
    ]
)

# A periodic sender's last reading was `due`, and its readings come up to `latest` after that.
PHASE = np.dtype([("due", "<i8"), ("period", "<i8"), ("latest", "<i4"), ("streak", "u1")])

# `weight` is the readings in the bin, or for a counter the bins that they span.
OPEN_BIN = np.dtype([("total", "<f8"), ("weight", "<f8"), ("latest", "<i8"), ("used", "?")])

# A counter's last reading before it fell, until it next rises. The fall may have been spurious.
# `is_new`: it started from zero within the bin of its latest reading.
BEFORE_FALL = np.dtype([("before_time", "<i8"), ("before", "<f8"), ("is_new", "?")])

PLAN = np.dtype(
    [
        ("detector_format", "u1"),
        ("layout", "u1"),
        ("born", "<i8"),  # the log entry that created the stream
        ("first_bin", "<i8"),
        ("next_bin", "<i8"),  # the next to be judged
        ("seen", "<i8"),  # bins with data
        ("empty_run", "<i4"),
        ("due", "<i8"),  # the next refit is cut at the first bin with data from here
        ("barrier", "<i8"),  # where the refit under way takes effect, else NEVER
        ("ticket", "<i4"),  # the number of that refit
        ("for_history", "?"),
        ("version", "<i4"),  # of the model in use, else 0
        ("versions", "<i4"),
        ("model_digest", "<u4"),
        ("failed", "?"),  # its detector raised, so it waits for a new model
        ("started", "?"),
    ]
)

# What it takes to ask for the latest refit again. `is_stale`: a bin before its cut has changed.
JOB = np.dtype([("first", "<i8"), ("cut", "<i8"), ("is_stale", "?")])

# Whether an episode is an alarm. If not, it is like an expected one, was marked as expected while
# it lasted, or was accepted as the new normal.
RAISED, FORESEEN, MARKED, ACCEPTED = range(4)

ALARM = np.dtype(
    [
        ("signal", "<i1"),
        ("standing", "<i1"),
        # Of the latest accepted episode: its signal, and the bins after which it is the new normal.
        ("accepted", "<i1"),
        ("settle", "<i8"),
        ("unlearned_until", "<i8"),  # a fit before this bin may take it for a passing event
        ("excused_until", "<i8"),  # if so it returns, and is accepted again up to this bin
        ("missing_run", "<i8"),
        ("silence_limit", "<i8"),
        ("start", "<i8"),
        ("raised", "<i8"),
        ("score", "<f8"),
        ("ended", "<i8"),  # when the previous episode did
        ("severity", "<f4"),  # the highest so far
        ("withheld", "?"),  # it has fired only on old data
    ]
)


HEAD = np.dtype(
    [
        ("plan", PLAN),
        ("clock", CLOCK),
        ("alarm", ALARM),
        ("pace", PACE),
        ("phase", PHASE),
        ("holes", HOLES),
        ("job", JOB),
    ]
)


def state_layout(settings: Settings) -> np.dtype[np.void]:
    """The fixed-size part of one stream's state, which a `Tail` may follow."""
    return _layout_of(settings.unlabelled.text)


@lru_cache(maxsize=4096)
def _layout_of(text: str) -> np.dtype[np.void]:
    settings = load_settings(text)
    method, head = settings.method, [(name, HEAD[name]) for name in HEAD.names or ()]
    ring = ("open", OPEN_BIN, (settings.open_bins,))
    own: list[tuple[str, np.dtype[np.void]]] = []
    if isinstance(method, Detector):
        own = [("detector", method.state_layout(settings.setup.options))]
    # The verdict is the latest with a signal. What is mostly zeros comes last, and is not stored.
    return np.dtype([*head, ("verdict", method.verdict), ring, *own, ("fall", BEFORE_FALL)])


class Recent(msgspec.Struct, array_like=True):
    """What a few streams keep of their latest requests, because later ones may bear on them."""

    ahead: Rows | None = None  # readings that wait for slower ones
    piece: Rows | None = None  # the end of the latest piece of history
    # The time and the series of each delta in an open bin that is later than `deltas_after`.
    deltas: bytes = b""
    deltas_after: int = NEVER
    flows: FlowSource | None = None  # if it counts the flows of a source
    talkers: Rows | None = None  # if it is derived from flows
    late: Rows | None = None  # the latest readings for bins that closed empty
    late_bins: bytes = b""  # which bins those are

    def __bool__(self) -> bool:
        return any((self.ahead, self.piece, self.deltas, self.flows, self.talkers, self.late))


class Tail(msgspec.Struct, array_like=True):
    network: bytes = b""
    expectations: list[Expectation] = msgspec.field(default_factory=list)
    recent: Recent | None = None

    def pack(self) -> bytes:
        is_empty = not (self.network or self.expectations or self.recent)
        return b"" if is_empty else msgspec.msgpack.encode(self)

    @classmethod
    def unpack(cls, packed: bytes) -> "Tail":
        return msgspec.msgpack.decode(packed, type=cls) if packed else cls()
