#!lua flags=allow-oom
-- Marks a receiver as configured. One that is new starts at the end of the alarm log.
-- Returns 0, and does nothing, while the store has no log to speak of: during a restore.
local meta, feed, receivers, progress = unpack(KEYS)
if redis.call('HEXISTS', meta, 'restoring') == 1 then return 0 end
redis.call('HSET', receivers, ARGV[1], redis.call('TIME')[1])
redis.call('HSETNX', progress, 'cursor', redis.call('HGET', feed, 'latest') or 0)
return 1
