"""Streams, observations and alarms: the types that everything else speaks."""
