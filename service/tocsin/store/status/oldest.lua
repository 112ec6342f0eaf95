#!lua flags=no-writes
-- The first entry of a log that has the bytes ARGV[1] after its first byte, which is its size.
local after = '-'
repeat
    local entries = redis.call('XRANGE', KEYS[1], after, '+', 'COUNT', 8)
    for _, entry in ipairs(entries) do
        if string.sub(entry[2][2], 2, 1 + #ARGV[1]) == ARGV[1] then return entry[2][2] end
        after = '(' .. entry[1]
    end
until #entries == 0
return false
