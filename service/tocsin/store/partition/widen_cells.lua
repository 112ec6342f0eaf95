#!lua flags=allow-oom
-- Gives a state block of formats 1 and 2 today's wider cells. It is safe to repeat.
-- ARGV has the old and the new width, the number of cells, and the slot of the first.
local block, overflow = unpack(KEYS)
local old, new, count, first = tonumber(ARGV[1]), tonumber(ARGV[2]), ARGV[3], ARGV[4]
local stored, cells = redis.call('GET', block), {}
if not stored or #stored > old * count then return end
for at = 0, count - 1 do
    local cell = string.sub(stored, at * old + 1, (at + 1) * old)
    local length = #cell >= 4 and struct.unpack('<I4', cell) or 0
    if length > old - 4 and length < 2 ^ 31 then
        cell = cell .. (redis.call('HGET', overflow, first + at) or '')
        redis.call('HSET', overflow, first + at, string.sub(cell, new + 1))
    end
    cells[at + 1] = string.sub(cell .. string.rep('\0', new), 1, new)
end
redis.call('SET', block, table.concat(cells))
