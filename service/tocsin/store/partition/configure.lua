#!lua flags=allow-oom
-- Replaces a stream's settings if they are still the expected ones. Empty settings are none.
local log, catalog, names, edition = unpack(KEYS)
local name, expected, settings, entry, new_edition = unpack(ARGV)

if (redis.call('HGET', catalog, name) or '') ~= expected then return false end
local id = redis.call('XADD', log, '0-*', 'entry', entry)
if settings == '' then
    redis.call('HDEL', catalog, name)
    redis.call('ZREM', names, name)
else
    redis.call('HSET', catalog, name, settings)
    redis.call('ZADD', names, 0, name)
end
local lineage = expected == '' and redis.call('GET', edition) or ''
redis.call('SET', edition, new_edition .. string.sub(lineage, 1, 15 * #new_edition))
return id
