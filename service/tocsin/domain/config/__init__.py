"""The settings of the service as a whole."""
