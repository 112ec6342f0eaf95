"""`gauge` on real servers and services, along the curve of budgets and beside other methods.

The committed scorers were trained on all of these. `python -m training check` scores unseen ones.
"""

from benchmarks.accuracy.gauge.references import METHODS, found_at, recorded
from benchmarks.accuracy.gauge.scoring import by_gauge, score, total
from benchmarks.running import table

_CAPTION = (
    "False alarms a stream in 30 days, and the share of incidents found. The last columns have "
    "the share that other methods find with as many false alarms, where their curves reach.\n\n"
)


def report() -> str:
    rows = []
    for corpus, by_budget in score(by_gauge).items():
        curves = [list(recorded(name, corpus).values()) for name in METHODS]
        for budget, tallies in by_budget.items():
            shares = [found_at(curve, total(tallies).rate) for curve in curves]
            others = ["" if each is None else f"{each:.0%}" for each in shares]
            rows.append(
                [corpus, budget, total(tallies), recorded("0.2.0", corpus)[budget], *others]
            )
    heading = ["Data", "Budget", "`gauge`", "0.2.0 at that budget"]
    return _CAPTION + table([*heading, *METHODS], rows)
