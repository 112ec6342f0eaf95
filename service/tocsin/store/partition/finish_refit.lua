#!lua flags=allow-oom
-- Takes a refit job off the queue.
local refits, queued = unpack(KEYS)
local group, id, name = unpack(ARGV)
redis.call('XACK', refits, group, id)
if redis.call('XDEL', refits, id) == 1 then redis.call('SREM', queued, name) end
