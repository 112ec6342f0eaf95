"""Everything that is kept in Redis. `keys.py` names every key, and each folder has its own Lua.

No other package speaks to Redis. This one uses only `domain`.
"""
