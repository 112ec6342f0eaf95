"""The protocols of monitoring systems, each read into the same samples."""
