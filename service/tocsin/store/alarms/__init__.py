"""The alarm log, the silences and the queues of receivers.

It uses only `redis`, and knows nothing of partitions.
"""
