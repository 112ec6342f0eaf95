"""Measures `scann`."""
