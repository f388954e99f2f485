#!lua flags=no-writes
-- A job's record, followed by its result if that is asked for.

local owner, id, with_result = unpack(ARGV)

local reply = describe(owner, id)
if with_result then
  table.insert(reply, owns(owner, id) and redis.call('GET', key('result', id)))
end
return reply
