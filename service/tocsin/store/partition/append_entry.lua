#!lua flags=allow-oom
-- Adds one entry to a log. A full store takes it, as streams may wait for it to free their backlog.
return redis.call('XADD', KEYS[1], '0-*', 'entry', ARGV[1])
