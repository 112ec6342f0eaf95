"""Measures `mmpp`."""
