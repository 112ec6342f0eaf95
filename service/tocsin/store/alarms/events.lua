#!lua flags=no-writes
-- The numbers of the last event that was dropped and of the latest, and some events after one.
local feed = redis.call('HMGET', KEYS[2], 'dropped', 'latest')
local events = ARGV[2] == '0' and {} or redis.call('XRANGE', KEYS[1], '(0-' .. ARGV[1], '+', 'COUNT', ARGV[2])
return {tonumber(feed[1] or 0), tonumber(feed[2] or 0), events}
