"""Reaches a running service over HTTP.

It uses only the light types of `domain`, so it loads none of the numeric stack.
"""
