"""Observations to bins to verdicts to alarms.

`engine.py` takes each log entry through `binning`, `judging` and `alarms`, in that order, over the
records in `state`. `flows` turns flow records into readings first, and `offline` needs no store.

It has no I/O and no clock, and uses only `domain` and `tocsin_detectors`.
"""
