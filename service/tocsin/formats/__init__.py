"""Bytes in and observations out; alarms in and messages out.

It uses only `domain`, and touches neither the network nor the store.
"""
