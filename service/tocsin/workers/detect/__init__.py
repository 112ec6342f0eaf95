"""The detect worker: runs the engine over partitions' logs.

It alone writes the state of the partitions whose leases it holds.
"""
