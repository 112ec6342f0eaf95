#!lua flags=no-writes
-- The bytes of readings that a partition has yet to work through, the time up to which any of its
-- streams has closed its bins, and its catalog's editions.
local backlog, closed = unpack(redis.call('HMGET', KEYS[1], 'backlog_bytes', 'closed_until'))
return {tonumber(backlog or 0), closed, redis.call('GET', KEYS[2])}
