#!lua flags=no-writes
-- For each stream: its settings, its two errors, its cell, and the rest of its state if ARGV[2]
-- asks for that. A stream has a key for its block, and in ARGV its name, its slot and its cell's
-- offset. One that lost its slot gets nothing.
local slots, settings, errors, faults, overflow = unpack(KEYS, 1, 5)
local found = {}
for at = 1, #KEYS - 5 do
    local name, slot, start = unpack(ARGV, 3 * at, 3 * at + 2)
    found[at] = redis.call('HGET', slots, name) == slot and {
        redis.call('HGET', settings, name),
        redis.call('HGET', errors, name),
        redis.call('HGET', faults, name),
        redis.call('GETRANGE', KEYS[at + 5], start, start + ARGV[1] - 1),
        ARGV[2] == '1' and redis.call('HGET', overflow, slot),
    }
end
return found
