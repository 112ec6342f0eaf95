"""Real-valued metrics, judged at several time scales against the tails of their own past."""

from tocsin_detectors.gauge.detector import Gauge

__all__ = ["Gauge"]
