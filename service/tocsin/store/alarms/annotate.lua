#!lua
-- Stores an annotation, and drops the oldest beyond a number.
redis.call('ZADD', KEYS[1], 0, ARGV[1])
return redis.call('ZREMRANGEBYRANK', KEYS[1], 0, -1 - ARGV[2])
