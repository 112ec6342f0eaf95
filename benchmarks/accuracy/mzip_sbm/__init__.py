"""Measures `mzip_sbm`."""
