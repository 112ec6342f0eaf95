"""An episode in words, and in the stream's own units."""

from tocsin_detectors.arrays import Record
from tocsin_detectors.baseline.wording import say_event
from tocsin_detectors.contract import DOWN, UP, Explanation
from tocsin_detectors.gauge.records import CALMER, SHAPE, SHIFT, SPIKE, WIDER
from tocsin_detectors.grid import Grid
from tocsin_detectors.phrasing import say_apart, say_duration, say_number

_KINDS = {SPIKE: "spike", SHIFT: "level", SHAPE: "shape", WIDER: "spread", CALMER: "spread"}
_OPENINGS = {UP: "A spike, and then noisier", DOWN: "A dip, and then noisier"}


def explain_episode(verdict: Record, length: int, grid: Grid) -> Explanation:
    kind, duration = int(verdict["kind"]), say_duration(length)
    peak, usual = float(verdict["peak"]), float(verdict["usual"])
    details = {"kind": _KINDS[kind], "peak": peak, "usual": usual}
    if kind in (WIDER, CALMER):
        spread, usual_spread = float(verdict["spread"]), float(verdict["usual_spread"])
        opening = _OPENINGS.get(verdict["signal"], "Noisier" if kind == WIDER else "Steadier")
        return Explanation(
            f"{opening} than usual for {duration}: "
            f"moves of {say_number(spread)} a bin, usually {say_number(usual_spread)}",
            details | {"spread": spread, "usual_spread": usual_spread},
        )
    offset, is_up = float(verdict["offset"]), verdict["signal"] == UP
    side, extreme = ("above", "peak") if is_up else ("below", "low")
    seen, normally = say_apart(peak, usual)
    opening, more = say_event(verdict, grid)
    if verdict["missed"]:
        summary = f"{opening}: {seen}, where {normally} was expected"
    elif kind == SPIKE:
        summary = (
            f"{'Spike' if is_up else 'Dip'} to {seen} for {duration}: "
            f"{say_number(abs(peak - usual))} {side} the expected {normally}"
        )
    else:
        if opening:
            details["kind"] = _KINDS[SHIFT]
        elif verdict["is_drift"]:
            opening, details["kind"] = f"{'Climbing' if is_up else 'Falling'} slowly", _KINDS[SHIFT]
        elif kind == SHAPE:
            opening = "Off its usual pattern"
        else:
            opening = f"Level {'up' if is_up else 'down'}"
        summary = (
            f"{opening} for {duration}: {say_number(abs(offset))} {side} expected "
            f"({extreme} {seen}, usually {normally})"
        )
    return Explanation(summary, details | {"offset": offset} | more)
