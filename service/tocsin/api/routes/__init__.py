"""Tocsin's own routes, one file for each resource.

They may use `ingest`, `http` and the shared `Service`, and not `protocols`.
"""
