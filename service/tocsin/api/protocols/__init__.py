"""The routes that speak the protocols of monitoring systems.

They hand samples to `ingest`, and know nothing of `routes`.
"""
