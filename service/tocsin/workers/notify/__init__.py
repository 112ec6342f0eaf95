"""The notify worker: sends changes to alarms to their receivers.

It reads the alarm log, and does not load the engine.
"""
