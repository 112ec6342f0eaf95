#!lua flags=no-writes
-- The first names after one that hold some text, which is given in lower case.
local after, text, limit = ARGV[1], ARGV[2], tonumber(ARGV[3])
local found = {}
repeat
    local names = redis.call('ZRANGEBYLEX', KEYS[1], after, '+', 'LIMIT', 0, 1000)
    for _, name in ipairs(names) do
        if string.find(string.lower(name), text, 1, true) then found[#found + 1] = name end
        if #found == limit then return found end
    end
    after = '(' .. (names[#names] or '')
until #names < 1000
return found
