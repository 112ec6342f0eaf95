"""Says what an episode is, in the stream's own units."""

import math
from functools import partial
from typing import Any

import numpy as np

from tocsin_detectors.arrays import Floats, Record, Records
from tocsin_detectors.contract import CHANGE, Explanation, Model
from tocsin_detectors.network_rate.localisation import Suspect, localise
from tocsin_detectors.network_rate.sums import lifted, spreads
from tocsin_detectors.network_rate.totals import Totals
from tocsin_detectors.phrasing import say_apart, say_duration, say_number

_MOST_LISTED, _MOST_SAID = 10, 2  # totals in the details, and in the summary
_MOVED = 3.0  # standard deviations
_OVERTAKEN = 2.0  # a total that is lately this many times as far out as the leader takes its place
_CONVINCING = 0.5  # of the evidence, which edges must explain to be named in the summary
_NETWORK_WIDE = 0.35  # of the volume's excess: if the totals that are said hold less, all moved
_CONCLUSIVE = 0.9  # of the evidence: edges that explain this much are the story regardless


def explain(
    model: Model, sums: Records, span: Record, signal: int, duration: int, recent: Floats
) -> Explanation:
    """`recent` has the scores of the totals' EWMAs."""
    imbalance = float(span["imbalance"])
    totals, spread = Totals.of(model), spreads(sums, model["noise"])
    sums = lifted(sums, int(model["floor"]))
    excess = np.where(sums["bins"] > 0, sums["observed"] - sums["expected"], np.nan)
    scores = np.nan_to_num(excess / spread)
    ranked = np.argsort(-np.abs(scores[:-1]), kind="stable")[:_MOST_LISTED]
    ranked = ranked[: max(np.count_nonzero(np.abs(scores[ranked]) > _MOVED), 1)]
    # What is named first moved the way that the alarm says.
    lean = np.abs if signal == CHANGE else partial(np.multiply, signal)
    first = int(lean(scores[:-1]).argmax())
    ranked = np.append(first, ranked[ranked != first])[:_MOST_LISTED]
    present = int(lean(np.nan_to_num(recent)).argmax())
    if lean(recent[present]) > _OVERTAKEN * max(lean(recent[first]), _MOVED):
        ranked = np.append(present, ranked[ranked != present])[:_MOST_LISTED]
    moved = [totals.label(totals.keys[at]) | _amounts(sums[at], scores[at]) for at in ranked]
    suspects, share = localise(model, excess[:-1], spread[:-1])
    volume = _amounts(sums[-1], scores[-1])
    held = abs(np.nansum(excess[ranked[:_MOST_SAID]])) >= _NETWORK_WIDE * abs(excess[-1])
    wide = bool(abs(scores[-1]) > _MOVED and not held and not (suspects and share > _CONCLUSIVE))
    wide &= bool(lean(scores[-1]) > 0)
    convincing = bool(suspects) and share >= _CONVINCING and not wide
    length = say_duration(duration)

    nodes = ", ".join(map(_say_total, moved[:_MOST_SAID]))
    if imbalance:
        more, less = ("sent", "received") if imbalance > 0 else ("received", "sent")
        summary = (
            f"{say_number(abs(imbalance))} more {more} than {less} over {length}, "
            f"so a node may be hidden; furthest out: {nodes}"
        )
        convincing = False
    elif wide:
        change = ", usually ".join(say_apart(volume["observed"], volume["expected"]))
        summary = (
            f"The whole network moved over {length} (all totals {change}); most of all {nodes}"
        )
    else:
        edges = _say_edges(totals, suspects) if convincing else "no single edge explains it"
        summary = f"Over {length}: {nodes}; {edges}"
    details = {
        "bins": int(span["bins"]),
        "volume": volume,
        "network_wide": wide,
        "totals": moved,
        "edges": [_describe(totals, suspect) for suspect in suspects],
        "explained_by_edges": round(share, 3),
        "edges_identified": convincing and not any(suspect.rivals for suspect in suspects),
        "imbalance": _rounded(imbalance),
    }
    return Explanation(summary, details)


def _rounded(number: float) -> float:
    return float(f"{number:.6g}")


def _amounts(sums: Records, score: float) -> dict[str, Any]:
    observed, expected = float(sums["observed"]), float(sums["expected"])
    digits = 5 - math.floor(math.log10(abs(observed - expected) or 1))
    return {
        # With enough digits to show a slight change of a large total.
        "observed": round(observed, digits),
        "expected": round(expected, digits),
        "excess": _rounded(observed - expected),
        "deviations": round(float(score), 1),
    }


def _describe(totals: Totals, suspect: Suspect) -> dict[str, Any]:
    return totals.label(suspect.key) | {
        "excess": _rounded(suspect.excess),
        "usual_per_bin": _rounded(suspect.usual),
        "alternatives": [totals.label(rival) for rival in suspect.rivals],
    }


def _say_total(total: dict[str, Any]) -> str:
    if "via" in total:
        subject = f"{total['via']} carried"
    elif "source" in total and "target" in total:
        subject = f"{total['source']} -> {total['target']} carried"
    else:
        subject = f"{total['source']} sent" if "source" in total else f"{total['target']} received"
    seen, usual = say_apart(total["observed"], total["expected"])
    return f"{subject} {seen} (usually {usual})"


def _say_edges(totals: Totals, suspects: list[Suspect]) -> str:
    def name(key: int) -> str:
        return " -> ".join(totals.label(key).values())

    first = suspects[0]
    size = f"{say_number(abs(first.excess))} {'more' if first.excess > 0 else 'less'}"
    if first.rivals:
        either = f"{name(first.key)} or {name(first.rivals[0])}"
        return f"the totals cannot single out an edge ({size} on {either}, say)"
    others = f", and {len(suspects) - 1} more in the details" if len(suspects) > 1 else ""
    return f"likely {name(first.key)} ({size}){others}"
