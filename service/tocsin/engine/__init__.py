"""Observations to bins to verdicts to alarms, with no I/O and no clock of its own."""
