"""The HTTP service.

It reaches Redis through `store`, and runs the engine only to read a state or for a preview.
"""
