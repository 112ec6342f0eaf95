"""The same timeline of events, as each detector would see it.

A timeline is a factor for each decision, which is 1 while all is normal. It multiplies a count, a
value, one feature, or all the traffic that one node sends. For `gamma` it sets how much of the
traffic comes in bursts.
"""

import numpy as np

from tests.support.networks import rows_entry
from tests.support.timeline import MONDAY, NAME, Timeline
from tocsin_detectors.durations import SECOND
from tocsin_detectors.registry import get_detector

NODES = [f"node {letter}" for letter in "abcdef"]
WINDOW = 256  # bins of a second, so a decision of `gamma` takes about as long as the others'


def factors(*stretches):
    """From pairs of a factor and a number of decisions."""
    return np.concatenate([np.full(length, float(factor)) for factor, length in stretches])


class Story(Timeline):
    """One stream. Its times are in decisions."""

    def __init__(self, detector, *, settle=288, seconds=300, seed=0, **given):
        self.detector, self.random, self.played = detector, np.random.default_rng(seed), 0
        self.stride, self.seconds = (WINDOW, WINDOW) if detector == "gamma" else (1, seconds)
        given |= {"options": {"window": WINDOW}} if detector == "gamma" else {}
        super().__init__(
            MONDAY - MONDAY % (self.seconds * SECOND),
            detector=detector,
            interval=f"{self.seconds // self.stride}s",
            new_normal_after=f"{settle * self.seconds}s",
            **given,
        )

    def tell(self, *stretches, culprit=0):
        """Play these, and close their bins. `culprit` is the feature or node that they move."""
        story, takes = factors(*stretches), get_detector(self.detector).takes
        if self.detector == "gamma":
            self.play(np.concatenate([self._window(factor) for factor in story]))
        elif takes in ("count", "value"):
            self.play(self.random.poisson(400 * story))
        elif takes == "ratio":
            self.play(self.random.poisson(400 * story), of=100_000)
        else:
            moved = np.where(np.arange(len(NODES)) == culprit, story[:, None], 1)
            rows = [
                {"stream": NAME, "time": self.start // SECOND + at * self.seconds, **row}
                for at, each in enumerate(moved, self.played)
                for row in self._rows(takes, each)
            ]
            self.replay.apply(rows_entry(rows, self.settings))
        self.played += len(story)
        return self.flush()

    def _window(self, factor):
        if factor < 1:  # Smoother than chance.
            return self.random.binomial(round(400 / (1 - factor)), 1 - factor, WINDOW)
        bursts = self.random.gamma(1 / max(factor - 1, 1e-6), max(factor - 1, 1e-6), WINDOW)
        return self.random.poisson(400 * (0.9 + 0.1 * bursts))

    def _rows(self, takes, moved):
        if takes == "vector":
            # With half the noise of a count, as `scann` judges each bin alone.
            values = self.random.poisson(1600 * moved) / 4
            return [{"values": dict(zip(NODES, values.tolist(), strict=True))}]
        # One node's silence is barely an event to a block model, unless it also receives less.
        received = np.minimum(moved, 1) if takes == "edge" else 1
        counts = self.random.poisson(80 * moved[:, None] * received * (1 - np.eye(len(NODES))))
        if takes == "edge":
            return [
                {"source": NODES[i], "target": NODES[j], "count": int(counts[i, j])}
                for i, j in np.argwhere(counts)
            ]
        sides = (("source", counts.sum(axis=1)), ("target", counts.sum(axis=0)))
        return [
            {side: node, "count": int(total)}
            for side, totals in sides
            for node, total in zip(NODES, totals, strict=True)
        ]

    def since(self, decision):
        """The alarms that were raised after this decision began."""
        return [x for x in self.alarms if self.decision_of(x.raised) > decision]

    def decision_of(self, time):
        return time and self.bin_of(time) // self.stride

    def span_of(self, alarm):
        return self.decision_of(alarm.start), self.decision_of(alarm.end)
