"""Alarms and incidents, what people say of them, and their way to receivers."""
