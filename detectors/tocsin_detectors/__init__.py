"""The detectors: arrays in, verdicts out.

They do no I/O, know nothing of the service, and do not import one another.
"""
