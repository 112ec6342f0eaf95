"""Unusual rows of a table, and unusual bins of a stream of vectors, by density level sets.

After Scott and Kolaczyk (2010).
"""

from tocsin_detectors.scann.detector import Scann
from tocsin_detectors.scann.options import ScannOptions
from tocsin_detectors.scann.table import Annotation, annotate

__all__ = ["Annotation", "Scann", "ScannOptions", "annotate"]
