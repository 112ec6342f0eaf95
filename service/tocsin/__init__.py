"""Streaming anomaly detection with few, explained alarms."""
