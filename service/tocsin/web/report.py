"""A scan's findings as one web page that needs no other file and no network."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from tocsin.domain.alerting.alarms import Alarm
from tocsin.domain.alerting.evidence import evidence_of
from tocsin.domain.alerting.incidents import Incident
from tocsin.domain.log.history import HISTORY, VERDICT_COLUMNS, thin
from tocsin.domain.settings.streams import Settings
from tocsin.domain.times import parse_time
from tocsin.web.single_page import single_page
from tocsin_detectors.arrays import Floats, Records
from tocsin_detectors.contract import Model
from tocsin_detectors.durations import SECOND

# A bin takes about 50 bytes. The streams share these, and as many again go around their alarms.
_MOST_BINS, _MOST_OF_A_STREAM, _FEWEST_OF_A_STREAM = 100_000, 30_000, 100
# As far as an alarm's view reaches to either side: in lengths of the alarm, but at least in bins.
_LENGTHS_AROUND, _BINS_AROUND = 4, 60
# A model's pictures can outweigh its bins, so later streams have theirs only if they alarmed.
_STREAMS_WITH_MODELS = 200
_DIGITS = 6  # beyond those that all of a stream's values share


@dataclass
class Findings:
    """What a scan found in one stream."""

    alarms: list[Alarm] = field(default_factory=list)
    history: Records = field(default_factory=lambda: np.empty(0, HISTORY))
    model: Model | None = None
    caveat: str | None = None
    events: list[Alarm] = field(default_factory=list)  # each change to those alarms
    gone_far: dict[str, int] = field(default_factory=dict)  # when, by alarm


class Report:
    def __init__(self, scanned: Path, hindsight: bool, streams: int) -> None:
        title = "Standard input" if str(scanned) == "-" else scanned.name
        self._head = {"title": title.encode(errors="replace").decode(), "hindsight": hindsight}
        self._room = min(max(_MOST_BINS // streams, _FEWEST_OF_A_STREAM), _MOST_OF_A_STREAM)
        self._streams: list[dict[str, Any]] = []

    def add(self, name: str, settings: Settings, found: Findings) -> None:
        kept = _worth_keeping(found, settings, self._room)
        model = found.model if found.alarms or len(self._streams) < _STREAMS_WITH_MODELS else None
        self._streams.append(
            {
                "name": name,
                "settings": settings.model_dump(mode="json"),
                "is_vector": settings.is_vector,
                "caveat": found.caveat,
                "closed": len(found.history),
                "bins": _columns(kept, found.history, settings),
                "model": None if model is None else _described(model, settings),
                "alarms": [
                    alarm.model_dump() | {"pictures": [x.model_dump() for x in evidence_of(alarm)]}
                    for alarm in found.alarms
                ],
            }
        )

    def write(
        self, path: Path, faults: Mapping[str, str], incidents: list[Incident] | None = None
    ) -> None:
        streams = [each | {"error": faults.get(each["name"])} for each in self._streams]
        listed = None if incidents is None else [each.model_dump() for each in incidents]
        page = single_page(self._head | {"streams": streams, "incidents": listed})
        path.write_bytes(page.encode())


def _described(model: Model, settings: Settings) -> dict[str, Any]:
    pictures = settings.method.pictures(model, settings.setup)
    return {
        "summary": ", ".join(settings.method.summarise(model, settings.setup)),
        "learned": settings.method.describe(model, settings.setup),
        "pictures": [each.model_dump() for each in pictures],
    }


def _worth_keeping(found: Findings, settings: Settings, room: int) -> Records:
    """The extremes of the whole history, and more closely the bins around its alarms."""
    history, grid = found.history, settings.grid
    near = np.zeros(len(history), bool)
    for alarm in found.alarms:
        first, raised = (grid.bin_at(parse_time(each)) for each in (alarm.start, alarm.raised))
        last = max(raised, grid.bin_at(parse_time(alarm.end or alarm.raised)))
        reach = max(_LENGTHS_AROUND * (last - first), _BINS_AROUND)
        near[slice(*history["index"].searchsorted([first - reach, last + reach]))] = True
    chosen = [thin(each, room)["index"] for each in (history, history[near])]
    kept: Records = history[np.isin(history["index"], np.concatenate(chosen))]
    return kept


def _columns(kept: Records, history: Records, settings: Settings) -> dict[str, list[Any]]:
    """`holes` are the places in `kept` before which bins are missing, and not just left out."""
    index = kept["index"].copy()
    holes = np.flatnonzero(np.diff(index) > np.diff(history["index"].searchsorted(index))) + 1
    digits = _DIGITS + _shared_digits(kept["observed"])
    values = {
        name: [float(f"{x:.{digits}g}") for x in kept[name].tolist()]
        for name in ("observed", *VERDICT_COLUMNS)
    }
    times = settings.grid.start(index) / SECOND
    return {"time": times.tolist(), "holes": holes.tolist(), **values}


def _shared_digits(observed: Floats) -> int:
    """How many leading digits tell none of the values apart.

    >>> _shared_digits(np.array([1_000_000_020, np.nan, 1_000_000_080]))
    8
    """
    seen = observed[~np.isnan(observed)]
    spread = np.ptp(seen) if len(seen) else 0
    return max(math.ceil(math.log10(np.abs(seen).max() / spread)), 0) if spread else 0
