#!lua flags=allow-oom
-- Passes changes to alarms on to the alarm log. A change that is there already is left out.
-- A remark has no stage, and its body is a field to add after the alarm's labels.
-- An update replaces the body of an alarm that is still firing, and is no event.
-- Nor is going very far. Only grouping is told of those two.
-- An alarm that was withheld is logged as firing once more when it becomes news.
local events, feed, alarms, stages, index, counts = unpack(KEYS)
local gone_far, updated = KEYS[#KEYS - 1], KEYS[#KEYS]
local now = redis.call('TIME')[1]

local function publish(id, body, fields, ends, timely)
    local number = redis.call('HINCRBY', feed, 'latest', 1)
    body = string.sub(body, 1, -2) .. fields .. '}'
    redis.call('XADD', events, '0-' .. number, 'alarm', body, 'at', now, 'ends', ends, 'timely', timely)
    redis.call('HSET', alarms, id, body)
end

for at = 1, #ARGV, 7 do
    local state, body, id, stage, place, stream, timely = unpack(ARGV, at, at + 6)
    local known, reached = redis.call('HGET', alarms, id), redis.call('HGET', stages, id)
    local remarks = known and string.match(known, '.*}(.*)}$') or ''
    if state == 'gone far' then
        redis.call('HSETNX', gone_far, id, body)
    elseif stage == '' then
        if known and not string.find(remarks, state, 1, true) then publish(id, known, body, '', '') end
    elseif state == 'update' then
        if stage == reached then
            redis.call('HSET', alarms, id, string.sub(body, 1, -2) .. remarks .. '}')
            redis.call('ZADD', updated, redis.call('HINCRBY', feed, 'updates', 1), id)
        end
    elseif tonumber(stage) > tonumber(reached or -1) then
        redis.call('HSET', stages, id, stage)
        redis.call('ZADD', index, 0, 'all ' .. place, 0, stream .. ' ' .. place)
        if state == 'firing' then
            publish(id, body, '', '', timely)
            redis.call('ZADD', index, 0, 'firing ' .. place)
            redis.call('HINCRBY', counts, 'alarms', 1)
            if timely == '0' then
                redis.call('ZADD', index, 0, 'withheld ' .. place)
                redis.call('HINCRBY', counts, 'withheld', 1)
            end
        else
            publish(id, body, remarks, table.concat({id, stage, place, stream}, ' '), timely)
            redis.call('ZREM', index, 'firing ' .. place, 'withheld ' .. place)
        end
    elseif stage == reached and timely == '1' and redis.call('ZREM', index, 'withheld ' .. place) == 1 then
        publish(id, body, remarks, '', timely)
    end
end
