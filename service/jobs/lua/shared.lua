-- Definitions that every script starts with. docs/architecture.md describes the keys.

local ACTIVE_JOBS, ENDED_JOBS = 'midcourse:active', 'midcourse:ended'
local WORKERS, TOTALS = 'midcourse:workers', 'midcourse:totals'

local FOLD = 'fold'      -- the name of a job's fold among its leases; a chunk's name is its index
local FOLD_EVERY = 32    -- chunks
local MOST_AHEAD = 1024  -- chunks handed out beyond the fold cursor, which bounds the stored tallies

-- A lease is the time at which it runs out, or one of these: its unit raised an error, or was leased with one that did.
local FAILED, HANDED_BACK = 0, 1

local LOST = 'Redis has lost part of the simulation. Submit it again, and have Redis set to `maxmemory-policy noeviction`.'

-- Milliseconds on Redis's clock, so that the workers' clocks do not matter.
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

local function key(kind, id)
  return 'midcourse:' .. kind .. ':' .. id
end

local function live_workers()
  return redis.call('ZCOUNT', WORKERS, now, '+inf')
end

local function field(id, name)
  return redis.call('HGET', key('job', id), name)
end

local function owns(owner, id)
  return field(id, 'owner') == owner
end

-- To anyone but its owner, a job looks like one that does not exist.
local function describe(owner, id)
  local fields = owns(owner, id) and redis.call('HGETALL', key('job', id)) or {}
  if #fields > 0 and not field(id, 'finished_at') and not redis.call('LPOS', ACTIVE_JOBS, id) then
    -- With the rotation lost, no worker will ever come to it. Of a repeated field, the last counts.
    for _, word in ipairs({'status', 'failed', 'error', LOST}) do
      table.insert(fields, word)
    end
  end
  return {id, now, fields}
end

-- The answer to a submission that repeats an idempotency key, or false if it repeats none.
local function earlier_submission(owner, idempotency, fingerprint)
  local id = redis.call('GET', key('idempotency', idempotency))
  local original = id and field(id, 'fingerprint')
  return original and (original == fingerprint and describe(owner, id) or 'key reused')
end

-- The job's record, or nil if it has ended or is in a format that this code must not touch.
local function open_job(id)
  local job, fields = {}, redis.call('HGETALL', key('job', id))
  for i = 1, #fields, 2 do
    job[fields[i]] = tonumber(fields[i + 1]) or fields[i + 1]
  end
  job.id = id
  if job.format == FORMAT and (job.status == 'queued' or job.status == 'running') then
    return job
  end
end

local function update(job, changes)
  local fields = {}
  for name, value in pairs(changes) do
    job[name] = value
    table.insert(fields, name)
    table.insert(fields, value)
  end
  redis.call('HSET', key('job', job.id), unpack(fields))
end

local function discard_partial_work(id)
  for _, kind in ipairs({'leases', 'attempts', 'losses', 'reasons', 'tallies', 'state', 'pieces'}) do
    redis.call('UNLINK', key(kind, id))
  end
end

local function end_job(job, status)
  update(job, {status = status, finished_at = now})
  redis.call('LREM', ACTIVE_JOBS, 1, job.id)
  redis.call('ZADD', ENDED_JOBS, now, job.id)
  discard_partial_work(job.id)
end

-- Remove every trace of a job, unless it is in a format that this code must not touch.
local function delete_job(id)
  if tonumber(field(id, 'format')) ~= FORMAT then
    return
  end
  local idempotency = field(id, 'idempotency')
  if idempotency then
    redis.call('DEL', key('idempotency', idempotency))
  end
  redis.call('ZREM', key('jobs', field(id, 'owner')), id)
  redis.call('ZREM', ENDED_JOBS, id)
  redis.call('LREM', ACTIVE_JOBS, 1, id)
  discard_partial_work(id)
  redis.call('DEL', key('job', id), key('spec', id), key('result', id))
end

-- Each chunk that was handed out and is not yet folded has a lease or a tally, unless Redis has dropped a key.
local function has_lost_work(job)
  local leases = key('leases', job.id)
  local leased = redis.call('ZCARD', leases) - (redis.call('ZSCORE', leases, FOLD) and 1 or 0)
  return leased + redis.call('HLEN', key('tallies', job.id)) < job.claimed - job.folded
end

-- A worker's name in WORKERS is its id, a space, and the versions of its libraries.
local function has_live_worker(libraries)
  for _, name in ipairs(redis.call('ZRANGE', WORKERS, now, '+inf', 'BYSCORE')) do
    if string.match(name, ' (.*)') == libraries then
      return true
    end
  end
  return false
end

local function has_same_libraries(job, worker)
  return (job.libraries or '') == worker.libraries
end

-- What this worker could do for the job now: 'start', 'fail', 'retry', 'fold', 'chunks' or nil.
local function due(job, worker)
  if job.tally_version > worker.tally_version then
    return nil
  elseif job.tally_version < worker.tally_version then
    return 'start'
  elseif not has_same_libraries(job, worker) then
    -- It stays with the workers that began it while one is alive, or two sorts would restart it by turns for ever.
    return not has_live_worker(job.libraries or '') and 'start' or nil
  elseif has_lost_work(job) then
    return 'fail'
  elseif redis.call('ZCOUNT', key('leases', job.id), '-inf', now) > 0 then
    return 'retry'
  end
  local foldable = job.committed == job.chunks or job.committed - job.folded >= FOLD_EVERY
  if foldable and not redis.call('ZSCORE', key('leases', job.id), FOLD) then
    return 'fold'
  elseif job.claimed < math.min(job.chunks, job.folded + MOST_AHEAD) then
    return 'chunks'
  end
end

-- The first job in the rotation that has something due, and what that is.
local function next_due(worker)
  for position = 0, redis.call('LLEN', ACTIVE_JOBS) - 1 do
    local job = open_job(redis.call('LINDEX', ACTIVE_JOBS, position))
    local work = job and due(job, worker)
    if work then
      return job, work
    end
  end
end
