#!lua
-- Creates the streams that are new and adds one request's rows, once per idempotency key.
-- Returns nil if the caller relied on an edition of the catalog that no longer stands.
local log, catalog, names, edition, counts, request = unpack(KEYS)
local entry, accepted, weight, remember_seconds, relied_on, new_edition = unpack(ARGV, 1, 6)

if request then
    local earlier = redis.call('GET', request)
    if earlier then return earlier end
end
local lineage = redis.call('GET', edition) or ''
if not string.find(lineage, relied_on, 1, true) then return false end
local created = false
for at = 7, #ARGV, 3 do
    local name, settings, creation = unpack(ARGV, at, at + 2)
    if redis.call('HSETNX', catalog, name, settings) == 1 then
        redis.call('ZADD', names, 0, name)
        redis.call('XADD', log, '0-*', 'entry', creation)
        created = true
    end
end
if created then redis.call('SET', edition, new_edition .. string.sub(lineage, 1, 15 * #new_edition)) end
local id = redis.call('XADD', log, '0-*', 'entry', entry)
redis.call('HINCRBY', counts, 'accepted', accepted)
redis.call('HINCRBY', counts, 'backlog_bytes', weight)
if request then redis.call('SET', request, id, 'EX', remember_seconds) end
return id
