"""Scores each corpus with scorers that have seen only its other half, and that have seen none."""

from collections.abc import Sequence
from functools import partial

from benchmarks.accuracy.gauge import nab
from benchmarks.accuracy.gauge.corpora import Entity
from benchmarks.accuracy.gauge.references import METHODS, found_at, recorded
from benchmarks.accuracy.gauge.scoring import by_gauge, score, total
from benchmarks.running import in_parallel, table
from tocsin.domain.times import parse_time
from tocsin_detectors.arrays import Records
from training.examples import Examples
from training.rounds import by_name
from training.scorers import Corpora, fit_scorers

_BUDGET = "1/30d"


def _nab_score(scorers: Records, files: Sequence[Entity]) -> float:
    raw, count = 0.0, 0
    for each in files:
        [source] = each.sources()
        times, edges = source.readings["time"], each.label["incidents"]
        windows = nab.rows_of(
            times, [(parse_time(x["start"]), parse_time(x["end"])) for x in edges]
        )
        raised = by_gauge(source, [source.settings.false_alarms], scorers)
        raw += nab.tally(nab.detections_of(times, *raised.values()), windows)[0]
        count += len(windows)
    return nab.standard_score(raw, count)


def _cells(scorers: Records, chosen: Sequence[Entity]) -> list[str]:
    """The figure, and the share that each other method finds with as many false alarms."""
    if (corpus := chosen[0].corpus) == "NAB":
        return [f"{_nab_score(scorers, chosen):.1f}", *[""] * len(METHODS)]
    method = partial(by_gauge, budgets=[_BUDGET], scorers=scorers)
    tally = total(score(method, chosen)[corpus][_BUDGET])
    shares = [found_at([*recorded(name, corpus).values()], tally.rate) for name in METHODS]
    return [str(tally), *("" if each is None else f"{each:.0%}" for each in shares)]


def report(labelled: Sequence[tuple[Entity, Examples]], simulated: Corpora) -> str:
    corpora = list(dict.fromkeys(each.corpus for each, _ in labelled))
    parts = [[(x.corpus, y) for x, y in labelled if not x.is_held_out]]
    parts += [[(x.corpus, y) for x, y in labelled if x.corpus != name] for name in corpora]
    of_design, *without = in_parallel(
        partial(fit_scorers, simulated=simulated), map(by_name, parts)
    )
    rows = []
    for name, unseen in zip(corpora, without, strict=True):
        own = [each for each, _ in labelled if each.corpus == name]
        held_out = _cells(of_design, [each for each in own if each.is_held_out])
        rows.append([name, held_out[0], *_cells(unseen, own)])
    return table(["Data", "Held-out half", "All, unseen", *METHODS], rows)
