"""Measures `gauge`."""
