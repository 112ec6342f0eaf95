"""Changes in the shape and correlation of fine-grained counts, whatever their volume.

After Chatelain, Borgnat, Tourneret and Abry (2008).
"""

from tocsin_detectors.gamma.detector import Gamma, GammaOptions
from tocsin_detectors.gamma.estimation import fit_likelihood, fit_moments
from tocsin_detectors.gamma.law import GammaSum

__all__ = ["Gamma", "GammaOptions", "GammaSum", "fit_likelihood", "fit_moments"]
