"""Time and memory on large networks. Each size runs in a process of its own."""

import json
import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from scipy import sparse

from benchmarks.accuracy.network_rate.traffic import DETECTOR, between, traffic_of
from tocsin_detectors.contract import QUIET, Setup
from tocsin_detectors.grid import Grid
from tocsin_detectors.network_rate import NetworkRateOptions

LEARNED, JUDGED, INTERIOR = 200, 20, 10
# Nodes, edges, the share of the edges that is observed, and whether the baseline is given.
CASES = (
    (10, 60, 0.0, False),
    (300, 900, 0.2, True),
    (3000, 9000, 0.2, True),
    (3000, 9000, 0.2, False),
    (3000, 90_000, 0.2, True),
    (DETECTOR.capacity.nodes, DETECTOR.capacity.edges, 1.0, False),
)


def measure(nodes: int, edges: int, observed: float, given: bool) -> dict[str, float]:
    random = np.random.default_rng(0)
    source, target = np.divmod(random.choice(nodes**2, edges, replace=False), nodes)
    pairs = [(f"n{one}", f"n{two}") for one, two in zip(source, target, strict=True)]
    rates, every, seen = random.gamma(1.75, 1, edges), np.arange(edges), round(observed * edges)
    crossing = every[:: max(edges // 500, 1)]
    keys = [(f"n{at}", None, None) for at in range(nodes)]
    keys += [(None, f"n{at}", None) for at in range(nodes)]
    keys += [(None, None, f"v{at}") for at in range(INTERIOR)]
    keys += [(*pair, None) for pair in pairs[:seen]]
    via = np.arange(len(crossing)) % INTERIOR
    rows = [source, nodes + target, 2 * nodes + via, 2 * nodes + INTERIOR + every[:seen]]
    at = np.concatenate(rows), np.concatenate([every, every, crossing, every[:seen]])
    incidence = sparse.csr_array((np.ones(len(at[0])), at), (len(keys), edges))
    baseline = {}
    for (one, two), rate in zip(pairs, rates, strict=True):
        baseline.setdefault(one, {})[two] = rate
    routes = {f"v{node}": [pairs[at] for at in crossing[via == node]] for node in range(INTERIOR)}
    options = NetworkRateOptions(baseline=baseline if given else {}, routes=routes)
    setup = Setup(Grid.of("1h"), 1 / 720, 24, options=options, absent_is_zero=True)
    values = np.array([incidence @ random.poisson(rates) for _ in range(LEARNED + JUDGED)])
    values[-1] += 100 * incidence[:, [edges - 1]].toarray().ravel()
    traffic = traffic_of(keys, np.where(values > 0, values, np.nan), 490_000)
    del values

    small = traffic_of(keys[:2], np.ones((20, 2)), 0)  # Loads the kernels before the clock starts.
    plain = Setup(setup.grid, 1 / 720, 24)
    DETECTOR.judge(DETECTOR.fit(small, plain, 0), small, plain)
    began = time.process_time()
    model = DETECTOR.fit(between(traffic, 0, LEARNED), setup, 0)
    fit, state, steps = time.process_time() - began, DETECTOR.adopt(model, {}, setup), []
    for now in range(LEARNED, LEARNED + JUDGED):
        latest, began = between(traffic, now, now + 1), time.process_time()
        judged = DETECTOR.step(model, state, latest, setup)
        state = judged.state
        steps.append(time.process_time() - began)
    named = judged.verdicts["signal"][0] != QUIET and any(
        (edge["source"], edge["target"]) == pairs[-1]
        for explanation in judged.explanations.values()
        for edge in explanation.details["edges"][:1]
    )
    # Unlike getrusage, this does not count the parent's memory from before exec.
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    times = {"fit": fit, "step": np.median(steps), "alarm": steps[-1]}
    return times | {"totals": len(keys), "peak": int(peak) / 1024, "named": bool(named)}


def report() -> str:
    from benchmarks.running import table  # It imports the service, which a child must not count.

    rows = []
    for case in CASES:
        command = [sys.executable, "-m", "benchmarks.accuracy.network_rate.scale", json.dumps(case)]
        found = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
        sizes = [f"{size:,}" for size in (*case[:2], found["totals"])]
        times = [f"{found[name] * 1000:.1f} ms" for name in ("step", "alarm")]
        costs = [f"{found['fit']:.2f} s", *times, f"{found['peak']:.0f} MB"]
        named = "yes" if found["named"] else "no"
        rows.append((*sizes, "given" if case[3] else "learned", *costs, named))
    heading = ["Nodes", "Edges", "Totals", "Baseline", "Fit", "Step", "Step that alarms"]
    return (
        f"Processor time for a fit on {LEARNED} bins and for a call of `step` with one bin. The "
        "last bin adds 100 to one edge. Memory is the peak of the whole process, with its data. A "
        "fifth of the edges are observed, but none in the first row and all in the last, which is "
        "the most that a stream may hold.\n\n" + table([*heading, "Memory", "Edge named"], rows)
    )


if __name__ == "__main__":
    print(json.dumps(measure(*json.loads(sys.argv[1]))))
