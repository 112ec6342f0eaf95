"""Real-valued metrics, judged against the shared baseline by a scorer trained on incidents."""

from tocsin_detectors.gauge.detector import Gauge

__all__ = ["Gauge"]
