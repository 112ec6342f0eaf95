"""Traffic networks of which only totals are seen.

After Hou, Yilmaz and Hero (2019).
"""

from tocsin_detectors.network_rate.detector import NetworkRate
from tocsin_detectors.network_rate.options import NetworkRateOptions

__all__ = ["NetworkRate", "NetworkRateOptions"]
