"""The protocols of monitoring systems, each read into the same samples.

It knows nothing of `requests` or `files`.
"""
