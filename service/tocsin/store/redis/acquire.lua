#!lua flags=allow-oom
-- Takes a lease under a new fencing number: one that is free, one that the caller held, or any.
local lease, fence = unpack(KEYS)
local milliseconds, held = unpack(ARGV)

local holder = redis.call('GET', lease)
if holder and holder ~= held and held ~= 'any' then return false end
local number = redis.call('INCR', fence)
redis.call('SET', lease, number, 'PX', milliseconds)
return number
