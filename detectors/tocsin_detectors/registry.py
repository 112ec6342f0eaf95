"""The detectors by name. Each is imported when it is first used."""

from functools import cache
from pkgutil import resolve_name

from tocsin_detectors.contract import Detector
from tocsin_detectors.network_contract import NetworkDetector

# The first that takes a shape of observation is the default for that shape.
DETECTORS = {
    "mmpp": "tocsin_detectors.mmpp:Mmpp",
    "gauge": "tocsin_detectors.gauge:Gauge",
    "ratio": "tocsin_detectors.mmpp:Ratio",
    "gamma": "tocsin_detectors.gamma:Gamma",
    "scann": "tocsin_detectors.scann:Scann",
    "mzip_sbm": "tocsin_detectors.mzip_sbm:MzipSbm",
    "network_rate": "tocsin_detectors.network_rate:NetworkRate",
}


@cache
def get_detector(name: str) -> Detector | NetworkDetector:
    if name not in DETECTORS:
        raise ValueError(f"{name!r} is not a detector: choose from {', '.join(DETECTORS)}")
    detector: Detector | NetworkDetector = resolve_name(DETECTORS[name])()
    return detector


def default_detector(shape: str) -> str:
    """The name of the detector for a new stream whose first observation has this shape."""
    for name in DETECTORS:
        if get_detector(name).takes == shape:
            return name
    raise ValueError(f"no detector takes a new stream of {shape}s")
