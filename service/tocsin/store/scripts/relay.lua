#!lua flags=allow-oom
-- Passes changes to alarms on to the alarm log. A change that is there already is left out.
local events, feed, alarms, stages, index, counts = unpack(KEYS)
local now = redis.call('TIME')[1]

for at = 1, #ARGV, 7 do
    local state, body, id, stage, place, stream, timely = unpack(ARGV, at, at + 6)
    if tonumber(stage) > tonumber(redis.call('HGET', stages, id) or -1) then
        local number = redis.call('HINCRBY', feed, 'latest', 1)
        local ends = state == 'resolved' and table.concat({id, stage, place, stream}, ' ') or ''
        redis.call('XADD', events, '0-' .. number, 'alarm', body, 'at', now, 'ends', ends, 'timely', timely)
        redis.call('HSET', alarms, id, body)
        redis.call('HSET', stages, id, stage)
        redis.call('ZADD', index, 0, 'all ' .. place, 0, stream .. ' ' .. place)
        if state == 'firing' then
            redis.call('ZADD', index, 0, 'firing ' .. place)
            redis.call('HINCRBY', counts, 'alarms', 1)
        else
            redis.call('ZREM', index, 'firing ' .. place)
        end
    end
end
