"""Counts with a weekly rhythm: the Markov-modulated Poisson process.

After Ihler, Hutchins and Smyth (2007).
"""

from tocsin_detectors.mmpp.comparison import marginal_likelihoods
from tocsin_detectors.mmpp.detector import Mmpp, MmppOptions
from tocsin_detectors.mmpp.ratio import Ratio
from tocsin_detectors.mmpp.threshold import poisson_threshold

__all__ = ["Mmpp", "MmppOptions", "Ratio", "marginal_likelihoods", "poisson_threshold"]
