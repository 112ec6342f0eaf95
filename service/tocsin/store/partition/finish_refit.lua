#!lua flags=allow-oom
-- Takes refit jobs off the queue. After the group, each has its entry's id and its name.
local refits, queued = unpack(KEYS)
for at = 2, #ARGV, 2 do
    redis.call('XACK', refits, ARGV[1], ARGV[at])
    if redis.call('XDEL', refits, ARGV[at]) == 1 then redis.call('SREM', queued, ARGV[at + 1]) end
end
