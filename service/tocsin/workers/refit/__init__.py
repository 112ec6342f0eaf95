"""The refit worker: fits models from stored history.

It writes no state: each answer goes into the stream's log.
"""
