"""Who talks to whom, on one or more layers, after Dong, Chen and Wang (2020)."""

from tocsin_detectors.mzip_sbm.detector import MzipSbm
from tocsin_detectors.mzip_sbm.options import MzipSbmOptions

__all__ = ["MzipSbm", "MzipSbmOptions"]
