#!lua flags=no-writes
-- For each key, the numbers of all its chunks, and the chunks from a first to a last one.
local found = {}
for at, key in ipairs(KEYS) do
    local first, last = tonumber(ARGV[2 * at - 1]), tonumber(ARGV[2 * at])
    local numbers, chunks = redis.call('HKEYS', key), {}
    for place, number in ipairs(numbers) do
        local wanted = first <= tonumber(number) and tonumber(number) <= last
        chunks[place] = wanted and redis.call('HGET', key, number)
    end
    found[at] = {numbers, chunks}
end
return found
