-- Takes a lease that is free, or that the caller held, under a new fencing number.
local lease, fence = unpack(KEYS)
local milliseconds, held = unpack(ARGV)

local holder = redis.call('GET', lease)
if holder and holder ~= held then return false end
local number = redis.call('INCR', fence)
redis.call('SET', lease, number, 'PX', milliseconds)
return number
