"""Traffic networks of which only totals are seen.

After Hou, Yilmaz and Hero (2019).
"""

from tocsin_detectors.network_rate.detector import NetworkRate
from tocsin_detectors.network_rate.estimation import estimate_rates, warm_start
from tocsin_detectors.network_rate.network import Network
from tocsin_detectors.network_rate.options import NetworkRateOptions
from tocsin_detectors.network_rate.significance import direct_test, likelihood_ratio_test

__all__ = [
    "Network",
    "NetworkRate",
    "NetworkRateOptions",
    "direct_test",
    "estimate_rates",
    "likelihood_ratio_test",
    "warm_start",
]
