#!lua flags=allow-oom
-- Deletes idle streams, but only if the caller has seen the whole log, so that none has news.
local log, catalog, names, edition, fence = unpack(KEYS)
local fencing_number, new_edition = unpack(ARGV, 1, 2)

if redis.call('GET', fence) ~= fencing_number or redis.call('XLEN', log) > 0 then return 0 end
for at = 3, #ARGV, 2 do
    redis.call('XADD', log, '0-*', 'entry', ARGV[at + 1])
    redis.call('HDEL', catalog, ARGV[at])
    redis.call('ZREM', names, ARGV[at])
end
redis.call('SET', edition, new_edition)
return 1
