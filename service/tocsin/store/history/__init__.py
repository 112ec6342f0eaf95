"""Streams' past bins: written to shared pages, and kept in compressed chunks."""
