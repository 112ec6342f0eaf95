"""The labelled servers and services, as series of bins."""

import json
from dataclasses import dataclass
from typing import Any

from benchmarks.running import data_folder, load
from tocsin.cli.files.sources import Source
from tocsin.domain.settings.streams import Settings
from tocsin.engine.binning.binners import binner_of
from tocsin.engine.binning.bins import spread_out
from tocsin_detectors.contract import Series

CORPORA = {"WSD": ["wsd"], "ASD": ["asd"], "SMD": ["smd", "smd_more"], "KPIs": ["cloud_kpis"]}


@dataclass(frozen=True)
class Entity:
    """A server or a service. Every second one of a corpus, by name, is held out of the design."""

    corpus: str
    file: str
    label: dict[str, Any]
    is_held_out: bool

    def sources(self) -> list[Source]:
        return load(data_folder() / self.file, "detector=gauge")

    def streams(self) -> list[tuple[Settings, Series]]:
        return [(each.settings, series_of(each)) for each in self.sources()]


def entities() -> list[Entity]:
    found = []
    for corpus, folders in CORPORA.items():
        labels = [
            (f"{folder}/{name}.csv.gz", label)
            for folder in folders
            for name, label in sorted(
                json.loads((data_folder() / folder / "labels.json").read_text()).items()
            )
        ]
        found += [Entity(corpus, *each, at % 2 == 1) for at, each in enumerate(labels)]
    return found


def nab_entities() -> list[Entity]:
    """The Numenta Anomaly Benchmark, whose windows stand for incidents."""
    found, folder = [], data_folder() / "nab"
    for at, (name, windows) in enumerate(
        sorted(json.loads((folder / "windows.json").read_text()).items())
    ):
        incidents = [{"start": start, "end": end} for start, end in windows]
        whole = {"score_from": "1970-01-01T00:00:00Z", "score_to": "2100-01-01T00:00:00Z"}
        label = {"interval": 0, "streams": 1, "incidents": incidents, **whole}
        found.append(Entity("NAB", f"nab/{name}", label, at % 2 == 1))
    return found


def series_of(source: Source) -> Series:
    bins = binner_of(source.settings).bins_alone(source.readings, None)
    first, last = bins["index"][[0, -1]].tolist()
    return spread_out(source.settings, first, last + 1, bins, "value")
