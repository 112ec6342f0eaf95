"""Flow records as collectors write them, in files and in requests alike.

It builds on `files`.
"""
