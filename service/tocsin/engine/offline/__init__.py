"""The engine over data that is already at hand."""
