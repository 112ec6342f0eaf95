"""Observations to bins to verdicts to alarms.

It has no I/O and no clock, and uses only `domain` and `tocsin_detectors`.
"""
