#!lua flags=allow-oom
-- Drops the oldest events, past an age or a number, and each alarm with the event that ended it.
-- Returns how many.
local events, feed, alarms, stages, index = unpack(KEYS)
local oldest = ARGV[1] == '' and 0 or redis.call('TIME')[1] - ARGV[1]
local excess, dropped, last = redis.call('XLEN', events) - ARGV[2], 0, nil

for _, event in ipairs(redis.call('XRANGE', events, '-', '+', 'COUNT', ARGV[3])) do
    local at, ends = event[2][4], event[2][6]
    if dropped >= excess and tonumber(at) >= oldest then break end
    local id, stage, place, stream = string.match(ends, '(%S+) (%S+) (%S+) (%S+)')
    if id and redis.call('HGET', stages, id) == stage then
        redis.call('HDEL', alarms, id)
        redis.call('HDEL', stages, id)
        redis.call('ZREM', index, 'all ' .. place, stream .. ' ' .. place)
    end
    dropped, last = dropped + 1, string.sub(event[1], 3)
end
if last then
    redis.call('XTRIM', events, 'MINID', '0-' .. (last + 1))
    redis.call('HSET', feed, 'dropped', last)
end
return dropped
