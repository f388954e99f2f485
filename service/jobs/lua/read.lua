#!lua flags=no-writes
-- A job's record, followed by its 'spec' or its 'result' if one is asked for.

local id, part = unpack(ARGV)

local reply = describe(id)
if part then
  table.insert(reply, redis.call('GET', key(part, id)))
end
return reply
