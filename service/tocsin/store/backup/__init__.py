"""Copies a store to a file, and fills a store from one.

It may use every other folder of the store, and none uses it.
"""
