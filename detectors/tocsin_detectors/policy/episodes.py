"""The life of an episode: its start, its end, a worse event within it, and the new normal.

It ends by Page's (1954) test of "the stream is back" against "the event goes on". With x a bin's
distance along the episode and d the episode's mean distance, both in units of the one-bin limit,
each bin adds d (d/2 - x) to a sum. The episode reaches to the last bin at which that sum was 0.
"""

import math

import numpy as np

from tocsin_detectors.arrays import Record
from tocsin_detectors.compiled import kernel
from tocsin_detectors.contract import CHANGE, QUIET
from tocsin_detectors.policy.evidence import score_of

# What `decide` asks of the detector.
NORMAL = 0  # There is no episode: learn from the bin.
BEGIN = 1  # An episode begins with this bin, perhaps in place of another.
INSIDE = 2  # The bin belongs to the open episode.
LULL = 3  # The episode is still open, but the bin does not belong to it so far.
END = 4  # The episode is over: forget the evidence that it left.
SETTLE = 5  # The same, and make it the normal. Keep the former normal.
RETURN = 6  # Go back to the former normal. No episode opens.

# All zeros is a stream that has had none.
EPISODE = np.dtype(
    [
        ("began", "<i8"),
        ("opened", "<i8"),
        ("latest", "<i8"),  # the last bin that belonged to it
        ("seen", "<i8"),  # the last bin with data
        ("returns_until", "<i8"),  # the last bin in which the former normal may come back
        # In the stream's units, up to `latest`.
        ("peak", "<f8"),
        ("usual", "<f8"),  # what was expected at the peak
        ("excess", "<f8"),
        ("expected", "<f4"),  # the mean
        ("level", "<f8"),  # the mean of what was observed
        ("move", "<f4"),  # and of its change from bin to bin
        ("previous", "<f8"),
        ("decisions", "<f4"),
        ("strength", "<f4"),  # the recent mean of `along`
        ("worst", "<f4"),  # the greatest distance
        ("known", "<f4"),  # the part of that which is no longer news
        ("patience", "<f4"),
        # Since `latest`.
        ("lull_excess", "<f4"),
        ("lull_along", "<f4"),
        ("lull_move", "<f4"),
        ("lull_decisions", "<f4"),
        ("calm", "<f4"),  # decisions, each as far as it could have shown the event
        ("recovery", "<f4"),  # Page's sum
        ("signal", "<i1"),  # QUIET once it is over
        ("last_signal", "<i1"),
        ("kind", "<i1"),  # of the statistic that it follows
        ("against", "<i1"),  # decisions in a row that were beyond the opposite limit
        ("reversals", "<i1"),  # how many such runs it has come back from
        ("has_settled", "?"),
        ("escalated", "?"),  # it replaced a milder one
    ]
)

# A limit is near five standard deviations, so this sum is a log likelihood ratio of about 9.
_RECOVERED = 0.4
# No episode is taken to be weaker than about one standard deviation, or it could never end.
_WEAKEST = 0.2
_MEMORY = 64  # decisions, of an episode's strength
# A bin is a new event if it is this many times as far out as the episode has been. An event that
# builds up is not: it has a few decisions to show its size, and may grow by a quarter in each.
_MUCH_WORSE, _ONSET, _GROWTH = 2.5, 3, 1.25
# A stream flaps if it relapses within this many patiences. It must then stay calm for twice as long
# as it did, and a change that nights hide is covered too.
_RELAPSE, _WARY = 4, 2.0
# A stream is stuck while it stays within this many of its own moves of the episode's level.
_STUCK = 4.0
# So many missing decisions may have ended the alarm as `silent`. A lull must not reopen it.
_GAP = 5
MOST_SEVERE = 100.0
_MOST_REVERSALS = 20  # so that the bins of a stay fit in a byte
_REMEMBERED = 5  # times `settle`: by default a long weekend and more


@kernel
def may_return(episode: Record, index: int) -> bool:
    """Whether `decide` will look at the evidence's `former`."""
    return bool(episode.has_settled and index <= episode.returns_until)


@kernel
def decide(episode: Record, evidence: Record, rules: Record) -> int:
    """Take in a decision that has data."""
    index, is_offered = evidence.index, evidence.signal != QUIET
    missing, episode.seen = (index - episode.seen) // rules.stride - 1, index
    if is_offered and may_return(episode, index) and evidence.former < 0.5:
        episode.signal, episode.has_settled = QUIET, False
        return RETURN
    if episode.signal == QUIET:
        if is_offered:
            _begin(episode, evidence, rules, False)
        return BEGIN if is_offered else NORMAL
    if _is_replaced(episode, evidence, rules):
        return BEGIN
    _note_peak(episode, evidence)
    if not _belongs(episode, evidence, rules):
        is_back = episode.calm + missing >= episode.patience and episode.recovery >= _RECOVERED
        if is_back or missing >= _GAP:
            episode.signal = QUIET
        return END if episode.signal == QUIET else LULL
    _extend(episode, evidence, rules)
    if index - episode.began < rules.settle or index - episode.opened < rules.settle // 2:
        return INSIDE
    if evidence.is_running_away and index - episode.began < rules.longest:
        return INSIDE
    episode.signal, episode.has_settled = QUIET, True
    episode.returns_until = index + _REMEMBERED * rules.settle
    # What follows a new normal is a new event, unless the stream was flapping anyway.
    if episode.patience <= rules.patience:
        episode.last_signal = QUIET
    return SETTLE


@kernel
def skip(episode: Record, rules: Record, index: int) -> int:
    """In place of `decide`, for a decision with no data."""
    if episode.signal == QUIET:
        return NORMAL
    if index - episode.seen < rules.settle:
        return LULL
    episode.signal = QUIET
    return END


@kernel
def report(episode: Record, rules: Record, action: int, ratio: float, verdict: Record) -> None:
    """Fill in a verdict, all but its band. `ratio` is the evidence's `highest`, or 0."""
    is_shown = episode.signal != QUIET and episode.signal != rules.muted
    verdict.score = score_of(0.0 if action == RETURN else ratio)
    verdict.signal = episode.signal if is_shown else QUIET
    verdict.settled, verdict.opens = action == SETTLE, action == BEGIN and is_shown
    # What gets there by degrees is weaker evidence, and must go twice as far, as at the size gate.
    verdict.severity = min(ratio, MOST_SEVERE) / (1 if action == BEGIN else 2)
    verdict.escalated = verdict.opens and episode.escalated
    if is_shown:
        verdict.began, verdict.latest = episode.began, episode.latest
        verdict.peak, verdict.usual, verdict.excess = episode.peak, episode.usual, episode.excess


@kernel
def is_telling(episode: Record, evidence: Record, rules: Record, action: int) -> bool:
    """Whether this bin shows a reported episode well enough to explain it anew."""
    is_clear = action == BEGIN or (action == INSIDE and 2 * evidence.along >= episode.strength)
    return bool(is_clear and episode.signal != rules.muted)


@kernel
def resume(episode: Record, rules: Record, verdict: Record, index: int) -> None:
    """Take over an episode of which only the latest verdict is known, at bin `index`."""
    episode.signal = episode.last_signal = verdict.signal
    episode.began, episode.latest, episode.seen = verdict.began, verdict.latest, index
    episode.peak, episode.usual, episode.excess = verdict.peak, verdict.usual, verdict.excess
    episode.level = episode.previous = verdict.peak
    episode.expected, episode.patience, episode.strength = verdict.usual, rules.patience, 1.0
    episode.decisions = (verdict.latest - verdict.began) // rules.stride + 1
    episode.opened = max(verdict.began, index - rules.settle // 2)
    episode.worst = episode.known = math.inf  # Its size is not known, so nothing is worse.


def mirror(episode: Record) -> None:
    """From shares to what is left of them."""
    for name in ("peak", "usual", "expected", "level", "previous"):
        episode[name] = 1 - episode[name]
    for name in ("excess", "lull_excess", "signal", "last_signal"):
        episode[name] = -episode[name]


@kernel
def _begin(episode: Record, evidence: Record, rules: Record, is_sudden: bool) -> None:
    """With the statistic on offer, or else with this bin alone."""
    index, departure = evidence.index, evidence.observed - evidence.expected
    signal, first = evidence.side if is_sudden else evidence.signal, index + 1 - rules.stride
    began = first if is_sudden else min(max(evidence.began, index - rules.settle // 2 + 1), first)
    patience, reversals, worst = float(rules.patience), 0, evidence.distance
    if episode.last_signal != QUIET:
        began = max(began, episode.latest + 1)
        pause, length = began - episode.latest - 1, episode.latest + 1 - episode.began
        window = min(_RELAPSE * rules.patience * rules.stride, rules.recent)
        if pause <= max(window, min(length, rules.settle / 2)):
            patience = max(patience, _WARY * pause / rules.stride)
            reversals = min(episode.reversals + (signal == -episode.last_signal), _MOST_REVERSALS)
        if episode.signal != QUIET and episode.signal != rules.muted:
            patience, worst = max(patience, episode.patience), max(worst, episode.worst)
    earlier = (first - began) // rules.stride
    mean = departure if is_sudden or not earlier else evidence.departure
    episode.signal = episode.last_signal = signal
    episode.kind = -1 if is_sudden else evidence.kind
    episode.began, episode.opened, episode.latest = began, index, index
    episode.level = episode.previous = episode.peak = evidence.observed
    episode.expected = episode.usual = evidence.expected
    if earlier:
        episode.peak, episode.usual = evidence.peak, evidence.usual
    episode.excess, episode.decisions, episode.move = mean * (earlier + 1), earlier + 1, 0.0
    # A bin that ends a slow rise says little of its strength.
    episode.strength = evidence.distance / (earlier + 1)
    episode.worst = episode.known = worst
    episode.patience, episode.escalated = patience, is_sudden
    episode.against, episode.reversals = 0, reversals
    _clear_lull(episode)


@kernel
def _is_replaced(episode: Record, evidence: Record, rules: Record) -> bool:
    """Begins the episode that takes this one's place, if there is one."""
    is_young = evidence.index - episode.opened <= _ONSET * rules.stride
    is_opposite = evidence.signal == -episode.signal
    if evidence.distance >= max(_MUCH_WORSE * episode.known, 1.0) and evidence.size >= 1:
        is_hidden = episode.signal == rules.muted == evidence.side
        # A quiet hour makes the same departure seem further out.
        is_same = abs(evidence.observed - evidence.expected) < _GROWTH * abs(
            episode.peak - episode.usual
        )
        if not (is_young or is_hidden or is_same):
            _begin(episode, evidence, rules, True)
            return True
    episode.worst = max(episode.worst, evidence.distance)
    episode.known = episode.worst if is_young else min(episode.worst, _GROWTH * episode.known)

    # Noise crosses both limits. Only a stream that stays on the other side has changed sides, and
    # each time that it came back asks for a longer stay.
    if is_opposite and evidence.along < 0:
        episode.against = min(episode.against + 1, 100)
    elif episode.against:
        episode.against, episode.reversals = 0, min(episode.reversals + 1, _MOST_REVERSALS)
    has_turned = episode.against >= min(rules.patience, _ONSET) * (1 + episode.reversals)
    is_wanted = episode.signal == rules.muted and evidence.signal != QUIET
    if has_turned:
        evidence.began = min(evidence.began, evidence.index + 1 - episode.against * rules.stride)
    if has_turned or is_wanted:
        _begin(episode, evidence, rules, False)
    return bool(has_turned or is_wanted)


@kernel
def _belongs(episode: Record, evidence: Record, rules: Record) -> bool:
    """Add the bin to the lull, and say whether the lull has turned out to be part of the event."""
    departure, along = evidence.observed - evidence.expected, evidence.along
    # A quiet hour shows less of any change, and so says less about its end.
    shown = evidence.clarity
    if 0 <= evidence.expected < episode.expected:
        shown *= math.sqrt(evidence.expected / episode.expected)
    if episode.signal != CHANGE and evidence.size < shown / 2:
        along = min(along, 0.0)
    full = min(max(episode.strength, _WEAKEST), 1.0)
    strength = min(max(episode.strength, _WEAKEST) * shown, 1.0)
    episode.lull_excess += departure
    episode.lull_along += along
    episode.lull_move += abs(evidence.observed - episode.previous)
    episode.previous = evidence.observed
    episode.lull_decisions += 1
    if episode.against:
        return False
    if evidence.signal == CHANGE:  # It was the start of something that is not a shift.
        if episode.kind != evidence.kind:
            episode.kind, episode.strength = evidence.kind, _WEAKEST
        if along > 0:
            return True
    recovery = episode.recovery + strength * (strength / 2 - along)
    episode.recovery = min(recovery, 2 * _RECOVERED)
    episode.calm += strength / full
    return bool(along >= 1 or recovery < 0 or _is_stuck(episode, evidence.observed))


@kernel
def _note_peak(episode: Record, evidence: Record) -> None:
    """The highest or the lowest of the bins that clearly show the event."""
    observed, expected = evidence.observed, evidence.expected
    is_further = abs(observed - expected) > abs(episode.peak - episode.usual)
    is_clear = 2 * evidence.along >= min(max(episode.strength, _WEAKEST), 1.0)
    if episode.signal != CHANGE:
        beyond = episode.signal * (observed - episode.peak)
        is_further = beyond > 0 or (beyond == 0 and is_further)
        if not is_clear and beyond > 0 and 0 <= 2 * observed < episode.usual and episode.signal < 0:
            # A collapse is lowest at night, when too little is expected for any bin to be clear.
            is_clear, expected = True, expected if expected > observed else episode.usual
    if is_further and is_clear:
        episode.peak, episode.usual = observed, expected


@kernel
def _is_stuck(episode: Record, observed: float) -> bool:
    """A stream that stays where it fell has not recovered when the expected value comes to it."""
    reach = _STUCK * episode.move
    is_flat = episode.signal != CHANGE and _STUCK * reach < abs(episode.excess) / episode.decisions
    return bool(is_flat and episode.decisions >= _ONSET and abs(observed - episode.level) <= reach)


@kernel
def _extend(episode: Record, evidence: Record, rules: Record) -> None:
    """Make the lull, which ends with this bin, part of the episode."""
    observed, expected, count = evidence.observed, evidence.expected, episode.lull_decisions
    if count > 1:
        longest = max(rules.settle / rules.stride / 2, rules.patience)
        episode.patience = max(episode.patience, min(_WARY * (count - 1), longest))
    episode.latest = evidence.index
    episode.decisions += count
    episode.excess += episode.lull_excess
    share = min(count / min(episode.decisions, _MEMORY), 1.0)
    episode.strength += share * (episode.lull_along / count - episode.strength)
    episode.expected += count / episode.decisions * (expected - episode.expected)
    episode.level += share * (observed - episode.level)
    moves = min((evidence.index - episode.opened) / rules.stride, _MEMORY)
    episode.move += (episode.lull_move - count * episode.move) / max(moves, count)
    _clear_lull(episode)


@kernel
def _clear_lull(episode: Record) -> None:
    episode.lull_excess = episode.lull_along = episode.lull_decisions = 0.0
    episode.lull_move = episode.calm = episode.recovery = 0.0
