#!lua
-- Store a job and make all its chunks due. This is the one script that a full server refuses.

local id, spec, seed, chunks, trials = unpack(ARGV)

update({id = id}, {
  format = FORMAT, status = 'queued', created_at = now, seed = seed, chunks = chunks, trials = trials, done = 0,
  tally_version = -1,  -- older than any worker's, so the first to come starts the job
})
redis.call('SET', key('spec', id), spec)
redis.call('ZADD', ALL_JOBS, now, id)
redis.call('RPUSH', ACTIVE_JOBS, id)
return describe(id)
