#!lua flags=allow-oom
-- Deletes a receiver that nobody has had configured for ARGV[2] seconds. Returns how many
-- deliveries were queued for it, or nil if it stays.
local receivers, lease, fence, progress, queued, announced = unpack(KEYS)
local seen = tonumber(redis.call('HGET', receivers, ARGV[1]))
if not seen or seen >= redis.call('TIME')[1] - ARGV[2] or redis.call('EXISTS', lease) == 1 then
    return false
end
local lost = redis.call('HLEN', queued)
redis.call('HDEL', receivers, ARGV[1])
redis.call('UNLINK', progress, queued, announced)
-- The fence stays and rises, so that no earlier holder can write again.
redis.call('INCR', fence)
return lost
