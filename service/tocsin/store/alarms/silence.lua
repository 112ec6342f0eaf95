#!lua flags=allow-oom
-- Stores a silence, or with no body removes it.
if ARGV[2] then return redis.call('HSET', KEYS[1], ARGV[1], ARGV[2]) end
return redis.call('HDEL', KEYS[1], ARGV[1])
