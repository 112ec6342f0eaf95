#!lua flags=allow-oom
-- Adds entries to a log. A full store takes them, as streams may wait for one to free their backlog.
local id
for _, entry in ipairs(ARGV) do id = redis.call('XADD', KEYS[1], '0-*', 'entry', entry) end
return id
