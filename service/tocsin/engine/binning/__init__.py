"""Readings to closed bins, and late or old ones to history."""
