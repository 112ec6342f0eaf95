"""The supervisor behind `serve`, and the processes that it starts.

It starts `api`, `workers` and the embedded store, and knows nothing of `cli`.
"""
