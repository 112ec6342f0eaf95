"""Closed bins to verdicts, and the refits that those wait for."""
