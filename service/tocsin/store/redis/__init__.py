"""Servers, connections, scripts and leases, and the embedded server.

It knows the keys, and none of the other folders of the store.
"""
