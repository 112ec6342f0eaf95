#!lua flags=no-writes
-- What ingest has written to a partition, at one instant: its catalog, its counts and its log's last id.
local last = false
if redis.call('EXISTS', KEYS[3]) == 1 then
    local facts = redis.call('XINFO', 'STREAM', KEYS[3])
    for at = 1, #facts, 2 do
        if facts[at] == 'last-generated-id' then last = facts[at + 1] end
    end
end
return {redis.call('HGETALL', KEYS[1]), redis.call('HGETALL', KEYS[2]), last}
