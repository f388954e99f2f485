-- What every script that only reads starts with. A replica would run it, and answer from data that may be stale.

local replication = redis.pcall('INFO', 'replication')
if type(replication) == 'string' and string.find(replication, 'role:slave', 1, true) then
  return redis.error_reply('READONLY The server is a replica, and MIDCOURSE_REDIS_URL must lead to the primary.')
end
