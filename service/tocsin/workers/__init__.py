"""The processes that turn logged observations into alarms and models."""
