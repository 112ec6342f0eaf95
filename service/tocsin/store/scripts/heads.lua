#!lua flags=no-writes
-- For each stream, its settings and the first ARGV[1] bytes of its state, which can be large.
local found = {}
for at = 2, #ARGV do
    local state = redis.call('HGET', KEYS[2], ARGV[at]) or ''
    found[at - 1] = {redis.call('HGET', KEYS[1], ARGV[at]), string.sub(state, 1, ARGV[1])}
end
return found
