"""Measurements, and the rules by which they are scored."""
