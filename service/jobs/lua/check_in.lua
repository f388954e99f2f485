#!lua flags=allow-oom
-- Count a worker as alive for some time (a negative one signs it off). Returns 1 if work is due for it.

local worker = {id = ARGV[1], tally_version = tonumber(ARGV[3]), libraries = ARGV[4]}
local alive_ms = tonumber(ARGV[2])

redis.call('ZADD', WORKERS, now + alive_ms, worker.id .. ' ' .. worker.libraries)
redis.call('ZREMRANGEBYSCORE', WORKERS, '-inf', now - 1)
-- A job whose record Redis has dropped would hold its place in the queue for ever.
for _, id in ipairs(redis.call('LRANGE', ACTIVE_JOBS, 0, -1)) do
  if redis.call('EXISTS', key('job', id)) == 0 then
    redis.call('LREM', ACTIVE_JOBS, 1, id)
    discard_partial_work(id)
  end
end
return next_due(worker) and 1 or 0
