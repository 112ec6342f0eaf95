"""Statistics only: arrays in, verdicts out."""
