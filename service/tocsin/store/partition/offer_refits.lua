#!lua flags=allow-oom
-- Queues those refit jobs that are not queued already.
local refits, queued = unpack(KEYS)
if redis.call('EXISTS', refits) == 0 then
    redis.call('XGROUP', 'CREATE', refits, ARGV[1], '0', 'MKSTREAM')
end
for at = 2, #ARGV, 2 do
    if redis.call('SADD', queued, ARGV[at]) == 1 then
        redis.call('XADD', refits, '*', 'job', ARGV[at + 1])
    end
end
