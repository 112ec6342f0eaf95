#!lua
-- An API process says that it is up for some more seconds. After an outage, senders get as long
-- to catch up as it lasted, within a limit, and ARGV[3] seconds in any case.
-- A full store refuses this, as it refuses senders.
local now = tonumber(redis.call('TIME')[1])
local known = redis.call('HMGET', KEYS[1], 'from', 'until')
local from, to = tonumber(known[1]), tonumber(known[2])
if not to or to < now - 86400 then redis.call('HSET', KEYS[1], 'resumed', now) end
if not to then
    from = now
elseif to < now then
    from = now + math.min(now - to + ARGV[1], tonumber(ARGV[2]))
end
from = math.max(from, now + ARGV[3])
redis.call('HSET', KEYS[1], 'from', from, 'until', now + ARGV[1])
