#!lua flags=no-writes
-- The id of the last entry in a log, without its rows.
local last = redis.call('XREVRANGE', KEYS[1], '+', '-', 'COUNT', 1)[1]
return last and last[1]
