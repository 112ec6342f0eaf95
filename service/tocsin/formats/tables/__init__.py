"""Text to columns under their headings.

It builds on `rows` and `cells`, for requests and files alike.
"""
