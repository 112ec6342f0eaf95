#!lua flags=no-writes
-- The first items of an outbox.
return redis.call('XRANGE', KEYS[1], '-', '+', 'COUNT', ARGV[1])
