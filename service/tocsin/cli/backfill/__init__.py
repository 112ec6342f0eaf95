"""The work of `backfill`: a Prometheus server's past to a service's history.

It reaches both over HTTP only.
"""
