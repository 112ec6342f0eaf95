"""Verdicts to alarms, and alarms to incidents."""
