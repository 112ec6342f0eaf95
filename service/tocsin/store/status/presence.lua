#!lua flags=no-writes
-- Whether a detect worker or an API process runs; whether a missing reading is now the sender's
-- doing and not the service's; and the seconds since a restore, or an outage of over a day.
local now = tonumber(redis.call('TIME')[1])
local known = redis.call('HMGET', KEYS[1], 'from', 'until', 'resumed')
local up = known[2] and now <= tonumber(known[2])
local running = up or redis.call('ZCOUNT', KEYS[2], now * 1000, '+inf') > 0
return {running and 1 or 0, up and tonumber(known[1]) <= now and 1 or 0, up and now - known[3] or 0}
