"""Bytes in, observations out: `body` reads requests and `files` reads what people save."""
