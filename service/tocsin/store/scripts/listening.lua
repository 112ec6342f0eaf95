-- With arguments, an API process says that it is up for some more seconds. After an outage,
-- senders get as long to catch up as it lasted, within a limit.
-- Returns 1 if a missing reading is now the sender's doing and not the service's.
local now = tonumber(redis.call('TIME')[1])
local known = redis.call('HMGET', KEYS[1], 'from', 'until')
local from, to = tonumber(known[1]), tonumber(known[2])
if ARGV[1] then
    if not to then
        from = now
    elseif to < now then
        from = now + math.min(now - to + ARGV[1], tonumber(ARGV[2]))
    end
    to = now + ARGV[1]
    redis.call('HSET', KEYS[1], 'from', from, 'until', to)
end
return to and from <= now and now <= to and 1 or 0
