"""Alarms as the messages that each kind of receiver takes.

It only builds messages: the notify worker sends them.
"""
