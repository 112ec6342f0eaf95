"""Measures `network_rate`."""
