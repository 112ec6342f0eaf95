"""Takes rows that were read from a request to the partitions' logs.

It uses the shared `Service`, and knows no route.
"""
