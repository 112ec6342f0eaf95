#!lua flags=allow-oom
-- Extends the caller's lease, or with 0 milliseconds gives it up.
if redis.call('GET', KEYS[1]) ~= ARGV[1] then return 0 end
return redis.call('PEXPIRE', KEYS[1], ARGV[2])
