#!lua flags=no-writes
-- Reads a stream's history at one instant, so that no compaction falls between its two parts.
return {redis.call('GET', KEYS[1]) or '', redis.call('HGETALL', KEYS[2])}
