#!lua flags=no-writes
-- Several hashes at one instant.
local found = {}
for at, key in ipairs(KEYS) do found[at] = redis.call('HGETALL', key) end
return found
