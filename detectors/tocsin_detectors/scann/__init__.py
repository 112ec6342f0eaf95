"""Unusual rows of a table, and unusual bins of a stream of vectors, by density level sets.

After Scott and Kolaczyk (2010).
"""

from tocsin_detectors.scann.table import Annotation, annotate

__all__ = ["Annotation", "annotate"]
