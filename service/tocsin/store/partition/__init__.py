"""A partition's log, catalog, states, models and refit jobs.

It writes `history`, and relays to `alarms`.
"""
