"""The work of `scan`, `send` and `rank`: from a user's file to results.

It reads through `formats`, judges with `engine` and sends with `client`.
"""
