"""From flow records to their streams' readings, and to the hosts behind an alarm.

It uses `domain`, and nothing else of the engine.
"""
