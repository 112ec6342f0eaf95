#!lua flags=allow-oom
-- Runs a list of commands, if the caller's fencing number is still the latest.
-- KEYS[1] is the fence, and each later key has one command: its name, how many arguments follow,
-- and the arguments. Returns the size that each APPEND came to.
if redis.call('GET', KEYS[1]) ~= ARGV[1] then return false end

local sizes, at = {}, 2
for key = 2, #KEYS do
    local command, last = ARGV[at], at + 1 + tonumber(ARGV[at + 1])
    local reply = redis.call(command, KEYS[key], unpack(ARGV, at + 2, last))
    if command == 'APPEND' then sizes[#sizes + 1] = reply end
    at = last + 1
end
return sizes
