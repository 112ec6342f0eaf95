-- Creates the streams that are new and adds one request's rows, once per idempotency key.
local log, catalog, names, edition, counts, request = unpack(KEYS)
local entry, accepted, remember_seconds, new_edition = unpack(ARGV, 1, 4)

if request then
    local earlier = redis.call('GET', request)
    if earlier then return earlier end
end
for at = 5, #ARGV, 3 do
    local name, settings, creation = unpack(ARGV, at, at + 2)
    if redis.call('HSETNX', catalog, name, settings) == 1 then
        redis.call('ZADD', names, 0, name)
        redis.call('SET', edition, new_edition, 'NX')
        redis.call('XADD', log, '0-*', 'entry', creation)
    end
end
local id = redis.call('XADD', log, '0-*', 'entry', entry)
redis.call('HINCRBY', counts, 'accepted', accepted)
if request then redis.call('SET', request, id, 'EX', remember_seconds) end
return id
