"""Streams' past bins: rounded, packed into chunks, and read back.

It uses only `redis`. A partition decides when to write.
"""
