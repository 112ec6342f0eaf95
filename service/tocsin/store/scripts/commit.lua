#!lua flags=allow-oom
-- Runs a list of commands, if the caller's fencing number is still the latest.
-- KEYS[1] is the fence, and each later key has one command: its name, how many arguments follow,
-- and the arguments. Returns the positions of the keys that APPEND grew past ARGV[2] bytes.
if redis.call('GET', KEYS[1]) ~= ARGV[1] then return false end

local long, limit, at = {}, tonumber(ARGV[2]), 3
for key = 2, #KEYS do
    local command, last = ARGV[at], at + 1 + tonumber(ARGV[at + 1])
    local reply = redis.call(command, KEYS[key], unpack(ARGV, at + 2, last))
    if command == 'APPEND' and reply >= limit then long[#long + 1] = key - 1 end
    at = last + 1
end
return long
