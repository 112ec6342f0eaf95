"""What a stream keeps of its seasons from bin to bin: its slope, and the runs of its jobs."""

import numpy as np

from tocsin_detectors.arrays import Record
from tocsin_detectors.baseline import trend
from tocsin_detectors.baseline.jobs import MOST_JOBS, NO_JOB, RUN, follow
from tocsin_detectors.compiled import kernel

# It is all zeros for most streams, most of the time.
PROGRESS = np.dtype(
    [
        ("slope", "<f8"),
        ("former_slope", "<f8"),
        ("ramp", trend.RAMP),  # of the open episode
        ("runs", RUN, MOST_JOBS),
        ("missed", "?"),  # that episode began with a job that did not run
    ]
)

VERDICT_FIELDS = [
    # With a signal: if it has climbed or fallen steadily, by how much a bin. Else both are 0.
    ("slope", "f4"),
    ("usual_slope", "f4"),
    ("missed", "?"),
]

_MOST_OF_A_DAY = 0.75


@kernel
def from_jobs(
    seasons: Record, progress: Record, index: int, time: int, width: int, departure: float
) -> tuple[float, float, float]:
    """See `jobs.follow`."""
    if seasons.jobs[0].kind == NO_JOB and progress.runs[0].kind == NO_JOB:
        return 0.0, 0.0, 0.0
    return follow(seasons.jobs, progress.runs, index, time, width, departure)


@kernel
def begin_episode(progress: Record) -> None:
    end_episode(progress)
    for run in progress.runs:
        progress.missed |= run.is_overdue


@kernel
def end_episode(progress: Record) -> None:
    trend.forget(progress.ramp)
    progress.missed = False


@kernel
def report(progress: Record, episode: Record, rules: Record, swing: float, verdict: Record) -> None:
    """Fill in a verdict's fields.

    A short climb within the `swing` of its day may be only the expected value falling away.
    """
    verdict.missed = progress.missed
    added, length = trend.slope_of(progress.ramp, episode), episode.latest + 1 - episode.began
    if added and (abs(added) * length > swing or length > _MOST_OF_A_DAY * rules.settle):
        verdict.usual_slope = progress.slope
        verdict.slope = trend.combined(progress.slope, added)
