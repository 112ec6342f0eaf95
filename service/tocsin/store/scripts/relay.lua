-- Passes a partition's outbox on to the alarm log and the refit queue, each item once.
local relayed, refits, events, alarms, index, counts = unpack(KEYS)
local partition = ARGV[1]

local done = tonumber(redis.call('HGET', relayed, partition) or 0)
for at = 2, #ARGV, 6 do
    local number, kind, body, id, place, stream = unpack(ARGV, at, at + 5)
    if tonumber(number) > done then
        if kind == 'refit' then
            redis.call('XADD', refits, '*', 'job', body)
        else
            redis.call('XADD', events, '0-*', 'alarm', body)
            redis.call('HSET', alarms, id, body)
            redis.call('ZADD', index, 0, 'all ' .. place, 0, stream .. ' ' .. place)
            if kind == 'firing' then
                redis.call('ZADD', index, 0, 'firing ' .. place)
                redis.call('HINCRBY', counts, 'alarms', 1)
            else
                redis.call('ZREM', index, 'firing ' .. place)
            end
        end
        redis.call('HSET', relayed, partition, number)
    end
end
