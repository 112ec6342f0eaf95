"""Typed rows to observations, with the bad rows left out and named.

It builds on `cells`, and serves every reader.
"""
