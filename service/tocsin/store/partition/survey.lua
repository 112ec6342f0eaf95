#!lua flags=no-writes
-- The bytes of readings that a partition has yet to work through, and its catalog's editions.
return {tonumber(redis.call('HGET', KEYS[1], 'backlog_bytes') or 0), redis.call('GET', KEYS[2])}
