"""Streams, observations and alarms: the types that every other package uses.

It does no I/O, and imports only `tocsin_detectors`.
"""
