#!lua
-- Adds 8-byte hashes to a network's tallies of nodes, edges and layers, unless that takes one past
-- its limit. Returns the number of that tally, from 1, or 0. A later era starts them afresh.
-- KEYS: the era, then each tally and a scratch key. ARGV: the era, then each limit and its hashes.
local fresh = tonumber(ARGV[1]) > tonumber(redis.call('GET', KEYS[1]) or '-1e18')
local tallies, over = (#KEYS - 1) / 2, 0
for tally = 1, tallies do
    local scratch, hashes = KEYS[2 * tally + 1], ARGV[2 * tally + 1]
    if fresh then redis.call('PFADD', scratch) else redis.call('PFMERGE', scratch, KEYS[2 * tally]) end
    for first = 1, #hashes, 8000 do
        local batch = {}
        for at = first, math.min(first + 7999, #hashes), 8 do
            batch[#batch + 1] = string.sub(hashes, at, at + 7)
        end
        redis.call('PFADD', scratch, unpack(batch))
    end
    if over == 0 and redis.call('PFCOUNT', scratch) > tonumber(ARGV[2 * tally]) then over = tally end
end
for tally = 1, tallies do
    if over == 0 then
        redis.call('RENAME', KEYS[2 * tally + 1], KEYS[2 * tally])
    else
        redis.call('DEL', KEYS[2 * tally + 1])
    end
end
if fresh and over == 0 then redis.call('SET', KEYS[1], ARGV[1]) end
return over
