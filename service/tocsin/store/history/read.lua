#!lua flags=no-writes
-- A page and some of its streams' chunks at one instant, so that no compaction falls between them.
-- ARGV has each stream's name, slot, and first and last chunk. One that lost its slot gets nil.
local found = {redis.call('GET', KEYS[2]) or ''}
for key = 3, #KEYS do
    local name, slot, first, last = unpack(ARGV, 4 * key - 11, 4 * key - 8)
    local chunks = redis.call('HGET', KEYS[1], name) == slot and {}
    for _, number in ipairs(chunks and redis.call('HKEYS', KEYS[key]) or {}) do
        if tonumber(first) <= tonumber(number) and tonumber(number) <= tonumber(last) then
            chunks[#chunks + 1] = redis.call('HGET', KEYS[key], number)
        end
    end
    found[key - 1] = chunks
end
return found
