"""`annotate` on the paper's mixture and on labelled tables."""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from scipy.stats import mannwhitneyu, multivariate_normal

from benchmarks.accuracy.scann.streams import mixture
from benchmarks.running import table
from tocsin_detectors.scann import annotate

FLAGGED = 0.9  # gamma
# Rows, share, noise columns and runs.
CASES = (
    (500, 0.1, 0, 100),
    (500, 0.1, 5, 50),
    (500, 0.2, 0, 10),
    (500, 0.03, 0, 10),
    (500, 0, 0, 10),
    (5000, 0.1, 0, 3),
)


def auc(scores: np.ndarray, outlier: np.ndarray) -> float:
    wins = mannwhitneyu(scores[outlier], scores[~outlier]).statistic
    return float(wins / outlier.sum() / (~outlier).sum())


def contaminated(size: int, share: float, noise: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    random = np.random.default_rng(seed)
    rows, outlier = mixture(random, size), random.random(size) < share
    rows[outlier] = random.uniform([-5, -6], [5, 4], (outlier.sum(), 2))
    return np.hstack([rows, random.random((size, noise))]), outlier


def _true_rarity(rows: np.ndarray) -> np.ndarray:
    parts = (([0, 0], 0.7), ([0, -2], -0.95))
    return -sum(multivariate_normal(mean, [[1, r], [r, 1]]).pdf(rows[:, :2]) for mean, r in parts)


def _case(size: int, share: float, noise: int, runs: int) -> list[object]:
    shares, aucs, flags, labels = [], [], [], []
    for seed in range(runs):
        rows, outlier = contaminated(size, share, noise, seed)
        found = annotate(rows)
        shares.append(found.share)
        flags.append(found.gamma >= FLAGGED)
        labels.append(outlier)
        if share:
            aucs.append((auc(found.score, outlier), auc(_true_rarity(rows), outlier)))
    flagged, outlier = np.concatenate(flags), np.concatenate(labels)
    return [
        *(f"{size:,}", share, noise, runs),
        *([f"{each:.3f}" for each in np.mean(aucs, axis=0)] if share else ["", ""]),
        f"{np.mean(shares):.3f}",
        f"{np.mean(np.abs(np.array(shares) - share)):.3f}",
        f"{flagged.sum() / runs:.1f}",
        f"{1 - outlier[flagged].mean():.2f}" if flagged.any() else "",
    ]


def paper() -> str:
    heading = ["Rows", "Share", "Noise columns", "Runs", "AUC", "Best possible", "Estimated share"]
    heading += ["Its mean error", "Flagged a run", "False discoveries"]
    return table(heading, [_case(*case) for case in CASES])


def _annotated(rows: np.ndarray) -> tuple[np.ndarray, str, float, int]:
    annotate(rows[:50])
    began, found = time.process_time(), annotate(rows)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    return (
        found.score,
        f"{found.share:.3f} to {found.share_at_most:.3f}",
        time.process_time() - began,
        peak,
    )


def odds(data: Path) -> str:
    from sklearn.ensemble import IsolationForest  # Slow to import, and only needed here.

    lines, aucs = [], []
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        for file in sorted((data / "odds").glob("*.csv"), key=lambda each: each.stat().st_size):
            given = np.loadtxt(file, delimiter=",", skiprows=1)
            rows, outlier = given[:, :-1], given[:, -1] == 1
            score, share, seconds, peak = pool.submit(_annotated, rows).result()
            forests = [IsolationForest(random_state=seed).fit(rows) for seed in range(3)]
            forest = np.mean([auc(-each.score_samples(rows), outlier) for each in forests])
            aucs.append((auc(score, outlier), forest))
            figures = [*(f"{x:.3f}" for x in (*aucs[-1], outlier.mean())), share]
            size = f"{len(rows):,} by {rows.shape[1]}"
            lines.append([file.stem, size, *figures, f"{seconds:.1f} s", f"{peak} MB"])
    lines.append(["Mean", "", *(f"{x:.3f}" for x in np.mean(aucs, axis=0)), "", "", "", ""])
    heading = ["Table", "Size", "AUC", "IsolationForest", "Labelled share", "Estimated share"]
    return table([*heading, "Time", "Memory"], lines)
