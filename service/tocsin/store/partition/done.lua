#!lua flags=no-writes
-- 1 if a log entry is committed, none of its streams waits with it, and no alarm waits to be relayed.
local position, waiting, outbox = unpack(KEYS)
local sequence = tonumber(ARGV[1])
if tonumber(redis.call('GET', position) or 0) < sequence or redis.call('XLEN', outbox) > 0 then return 0 end
if redis.call('EXISTS', waiting) == 0 then return 1 end
for name in string.gmatch(ARGV[2], '[^\n]+') do
    if tonumber(redis.call('HGET', waiting, name) or sequence + 1) <= sequence then return 0 end
end
return 1
