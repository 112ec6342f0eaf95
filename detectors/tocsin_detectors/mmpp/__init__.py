"""Counts with a weekly rhythm: the Markov-modulated Poisson process.

After Ihler, Hutchins and Smyth (2007).
"""

from tocsin_detectors.mmpp.detector import Mmpp

__all__ = ["Mmpp"]
