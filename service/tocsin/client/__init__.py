"""Reaches a running service. Nothing here loads the numeric stack."""
