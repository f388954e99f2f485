#!lua
-- Store a job and make all its chunks due. A full server refuses this, and lets the work on stored jobs go on.

local owner, id, spec, seed, chunks, trials, most_active, title, idempotency, fingerprint = unpack(ARGV)

-- An owner with no job queued or running is let in beyond the limit, so that one owner cannot shut the others out.
local function is_full()
  if most_active == '' or redis.call('LLEN', ACTIVE_JOBS) < tonumber(most_active) then
    return false
  end
  for _, active in ipairs(redis.call('LRANGE', ACTIVE_JOBS, 0, -1)) do
    if owns(owner, active) then
      return true
    end
  end
  return false
end

local earlier = idempotency and earlier_submission(owner, idempotency, fingerprint)
if earlier then
  return earlier
elseif is_full() then
  return 'queue full'
end

update({id = id}, {
  format = FORMAT, owner = owner, status = 'queued', created_at = now,
  seed = seed, chunks = chunks, trials = trials, done = 0,
  tally_version = -1,  -- older than any worker's, so the first to come starts the job
})
if title ~= '' then
  update({id = id}, {title = title})
end
if idempotency then
  update({id = id}, {idempotency = idempotency, fingerprint = fingerprint})
  redis.call('SET', key('idempotency', idempotency), id)
end
redis.call('SET', key('spec', id), spec)
-- Positions in the list only ever rise, even within a millisecond, so one of them can serve as a cursor.
local newest = redis.call('ZRANGE', key('jobs', owner), -1, -1, 'WITHSCORES')[2]
redis.call('ZADD', key('jobs', owner), math.max(now, (newest or 0) + 1), id)
redis.call('RPUSH', ACTIVE_JOBS, id)
return describe(owner, id)
