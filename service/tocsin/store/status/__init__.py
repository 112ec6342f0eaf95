"""Which processes are alive, the totals, and the streams that /metrics lists.

It uses only `redis`.
"""
