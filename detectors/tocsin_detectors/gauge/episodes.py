"""Decides when an event starts and ends, and keeps its size."""

import math

from tocsin_detectors.arrays import Record
from tocsin_detectors.compiled import kernel
from tocsin_detectors.contract import CHANGE, DOWN, QUIET, UP
from tocsin_detectors.gauge.baseline import expand
from tocsin_detectors.gauge.evidence import forget
from tocsin_detectors.gauge.records import (
    ABOVE,
    BELOW,
    CALMER,
    HEIGHT,
    LONG,
    MEDIUM,
    POINT,
    SHIFT,
    SHORT,
    SPREAD,
    STATISTICS,
    WIDER,
)

NONE = -1
# An event is dated from when its statistic last rose past this share of the limit.
_STANDS_OUT = 0.4
# Bins belong to an episode while they average this share of its strength.
_STILL_ON = 0.5
# An episode that repeats this often, each time within the echo of the last, is recurring.
# While the habit keeps up, only what passes its height by this factor is news.
_REPEATS, _ECHO_MARGIN = 2, 1.1
# An echo lasts this many times as long as a change takes to settle: by default, over a night.
_ECHO_LENGTH = 1.25
# A change of spread comes and goes by chance, so it takes this many of its spans to end.
_SPREAD_PATIENCE = 2
# So many bins beyond the opposite limit show that the spread grew, and not the level.
_REVERSALS = 2


@kernel
def weigh(state: Record, parameters: Record, index: int, settle: int) -> tuple[float, int]:
    """The highest statistic over its limit, and the quickest one that is past it, or NONE."""
    evidence, echo = state.evidence, state.echo
    firing, highest, trigger = state.episode.signal != QUIET, 0.0, NONE
    for statistic in range(STATISTICS):
        side = ABOVE if evidence.statistics[statistic] > 0 else BELOW
        height, limit = abs(evidence.statistics[statistic]), parameters.limits[side, statistic]
        is_calm = statistic == SPREAD and side == BELOW
        if state.baseline.is_new and (is_calm or statistic == HEIGHT):
            height = 0.0  # These limits are of the old normal.
        sign = 1 if side == ABOVE else -1
        age = max(sign * evidence.ages[statistic], 0) + 1
        stands_out = height > _STANDS_OUT * limit
        evidence.ages[statistic] = sign * age if stands_out else 0
        if firing:
            echo.heights[side, statistic] = max(echo.heights[side, statistic], height)
        elif index < echo.until and echo.repeats >= _REPEATS:
            if height >= limit:
                echo.until = index + int(_ECHO_LENGTH * settle)
            limit = max(limit, _ECHO_MARGIN * echo.heights[side, statistic])
        highest = max(highest, height / limit)
        if height >= limit and trigger == NONE:
            trigger = statistic
    return highest, trigger


@kernel
def begin(
    state: Record, parameters: Record, trigger: int, index: int, expected: float, scale: float
) -> None:
    """Open an episode, with its earlier bins sized from the statistic that found it."""
    episode, evidence, echo = state.episode, state.evidence, state.echo
    height, span = float(evidence.statistics[trigger]), parameters.spans[trigger]
    earlier = abs(evidence.ages[trigger]) - 1 + int(span * _STANDS_OUT)
    if trigger <= POINT:
        earlier = 0
    if episode.signal != QUIET:  # The means are of the episode that this one interrupts.
        for mean in range(SHORT, LONG + 1):
            evidence.statistics[mean] *= mean == trigger
    episode.began, episode.latest, episode.bins = index - earlier, index, earlier
    episode.peak = episode.usual = expected
    episode.spread = (1 + evidence.mean_roughness) * parameters.usual_move * scale
    if trigger == SPREAD:
        episode.signal, episode.kind = CHANGE, WIDER if height > 0 else CALMER
        episode.strength, episode.offset = abs(evidence.mean_roughness), 0.0
    else:
        episode.signal, episode.kind = UP if height > 0 else DOWN, SHIFT
        height = float(evidence.statistics[max(trigger, POINT)])
        episode.strength, episode.offset = abs(height), expand(height) * scale
    episode.patience = math.ceil(max(span, parameters.spans[MEDIUM]))
    if trigger == SPREAD:
        episode.patience *= _SPREAD_PATIENCE
    episode.lull_offset = episode.lull_spread = episode.lull_point = episode.lull_roughness = 0.0
    episode.lull_bins = episode.reversals = 0
    state.recent.weight = 0.0
    echo.repeats = min(echo.repeats + 1, _REPEATS) if index < echo.until else 0
    for statistic in range(STATISTICS):
        if index >= echo.until:
            echo.heights[ABOVE, statistic] = echo.heights[BELOW, statistic] = 0.0
        side = ABOVE if evidence.statistics[statistic] > 0 else BELOW
        height = float(abs(evidence.statistics[statistic]))
        echo.heights[side, statistic] = max(echo.heights[side, statistic], height)


@kernel
def _strength_of_lull(episode: Record, evidence: Record, parameters: Record) -> float:
    """The mean strength of the bins since `latest` if they belong to the episode, else 0."""
    limits, is_last_chance = parameters.limits, episode.lull_bins >= episode.patience
    roughness: float = episode.lull_roughness / episode.lull_bins
    if episode.kind == SHIFT:
        side, other = (ABOVE, BELOW) if episode.signal == UP else (BELOW, ABOVE)
        point = episode.signal * evidence.statistics[POINT]
        mean: float = episode.signal * episode.lull_point / episode.lull_bins
        if -point >= limits[other, POINT]:
            episode.reversals += 1
        if point >= limits[side, POINT]:
            return float(max(mean, limits[side, LONG]))
        if mean >= _STILL_ON * max(episode.strength, limits[side, LONG]):
            return mean
        if is_last_chance and mean >= limits[side, MEDIUM]:
            return mean
        is_rough = is_last_chance and roughness >= limits[ABOVE, SPREAD]
        if episode.reversals < _REVERSALS and not is_rough:
            return 0.0
        episode.kind, episode.strength = WIDER, limits[ABOVE, SPREAD]
        episode.patience = _SPREAD_PATIENCE * math.ceil(parameters.spans[SPREAD])
        return float(episode.strength)
    if episode.kind == CALMER:
        return -roughness if -roughness >= _STILL_ON * episode.strength else 0.0
    least = limits[ABOVE, SPREAD]
    needed = _STILL_ON * (least if is_last_chance else max(episode.strength, least))
    return roughness if roughness >= needed else 0.0


@kernel
def extend(
    state: Record, parameters: Record, index: int, value: float, expected: float, scale: float
) -> None:
    """Add one bin to the lull, and the lull to the episode if it belongs there."""
    episode, evidence = state.episode, state.evidence
    episode.lull_bins += 1
    episode.lull_offset += value - expected
    episode.lull_spread += evidence.move * scale
    episode.lull_point += evidence.statistics[POINT]
    episode.lull_roughness += evidence.roughness
    strength, bins = _strength_of_lull(episode, evidence, parameters), episode.lull_bins
    if strength == 0 and episode.latest != index:
        return
    episode.latest = index
    episode.bins += bins
    episode.offset += (episode.lull_offset - bins * episode.offset) / episode.bins
    episode.spread += (episode.lull_spread - bins * episode.spread) / episode.bins
    share = min(bins / min(episode.bins, parameters.spans[LONG]), 1.0)
    episode.strength += share * (strength - episode.strength)
    residual, furthest = value - expected, episode.peak - episode.usual
    if abs(residual) > abs(furthest) and (episode.kind != SHIFT or residual * episode.signal > 0):
        episode.peak, episode.usual = value, expected
    episode.lull_offset = episode.lull_spread = episode.lull_point = episode.lull_roughness = 0.0
    episode.lull_bins = 0


@kernel
def end(state: Record, index: int, settle: int) -> None:
    """Close the episode. It leaves no echo if `settle` is 0."""
    state.episode.signal = QUIET
    state.echo.until = index + int(_ECHO_LENGTH * settle)
    forget(state.evidence)
