"""Measures `gamma`."""
