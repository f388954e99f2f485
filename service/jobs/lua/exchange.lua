#!lua flags=allow-oom
-- Commit what a worker has done and lease it the next work, in one round trip and one write to disk.
-- ARGV: tally version, libraries, lease in ms (0 claims nothing), then optionally an outcome: kind, job id, its values.

local MOST_ERRORS = 5
local MOST_LOSSES = 20     -- a lost lease is seldom the unit's fault, so it takes many to convict it
local TURN_MS = 200        -- quick chunks are leased several at a time, to fill a turn of about this long
local MOST_IN_A_TURN = 64
local MOST_IN_A_FOLD = 128
local RATE_WINDOW_MS = 10000

local worker = {tally_version = tonumber(ARGV[1]), libraries = ARGV[2]}
local lease_ms = tonumber(ARGV[3])

local function release(job, unit)
  redis.call('ZREM', key('leases', job.id), unit)
  redis.call('HDEL', key('attempts', job.id), unit)
  redis.call('HDEL', key('losses', job.id), unit)
  redis.call('HDEL', key('reasons', job.id), unit)
end

-- Committing ------------------------------------------------------------------------------------------------

local commit = {}

-- values: milliseconds a chunk, then index, trials and tally for each chunk. Only a chunk's first tally counts.
function commit.chunks(job, values)
  local tallies, done, committed = key('tallies', job.id), job.done, job.committed
  for i = 2, #values, 3 do
    local index = values[i]
    -- A failover can lose the latest claims. Their chunks will be handed out again.
    local awaited = tonumber(index) >= job.folded and tonumber(index) < job.claimed
    if awaited and redis.call('HSETNX', tallies, index, values[i + 2]) == 1 then
      done = done + values[i + 1]
      release(job, index)
      redis.call('HINCRBY', TOTALS, 'chunks_done', 1)
    end
  end
  while redis.call('HEXISTS', tallies, committed) == 1 do
    committed = committed + 1
  end
  update(job, {done = done, committed = committed, chunk_ms = values[1]})
  -- The time left is judged from the older of two rolling marks, so that an outage is soon forgotten.
  if now - job.mark_at >= RATE_WINDOW_MS then
    update(job, {rate_at = job.mark_at, rate_done = job.mark_done, mark_at = now, mark_done = done})
  end
end

-- values: first chunk, number of chunks, whether there is a state, the state, then the finished pieces.
function commit.fold(job, values)
  local first, count = tonumber(values[1]), tonumber(values[2])
  if first ~= job.folded or first + count > job.committed then
    return  -- another worker has folded these, or a failover has lost some of them
  end
  for index = first, first + count - 1 do
    redis.call('HDEL', key('tallies', job.id), index)
  end
  if values[3] == '1' then
    redis.call('SET', key('state', job.id), values[4])
  else
    redis.call('DEL', key('state', job.id))
  end
  for i = 5, #values do
    redis.call('RPUSH', key('pieces', job.id), values[i])
  end
  update(job, {folded = first + count})
  release(job, FOLD)
end

function commit.result(job, values)
  redis.call('SET', key('result', job.id), values[1])
  end_job(job, 'succeeded')
end

-- values: the reason, the unit that failed, then the units leased with it. All become due again at once.
function commit.failure(job, values)
  for i = 2, #values do
    if redis.call('ZSCORE', key('leases', job.id), values[i]) then
      redis.call('ZADD', key('leases', job.id), i == 2 and FAILED or HANDED_BACK, values[i])
      if i == 2 then
        redis.call('HSET', key('reasons', job.id), values[i], values[1])
      end
    end
  end
end

-- Claiming --------------------------------------------------------------------------------------------------

local claim = {}

local function lease_chunks(job, first, count)
  for index = first, first + count - 1 do
    redis.call('ZADD', key('leases', job.id), now + lease_ms, index)
  end
  return {'chunks', job.id, first, count}
end

function claim.chunks(job)
  local first = job.claimed
  local left = math.min(job.chunks, job.folded + MOST_AHEAD) - first
  -- Turns shrink towards the end of a job, so that all the workers finish together.
  local share = math.ceil(left / math.max(1, 2 * live_workers() - 1))
  local turn = math.floor(TURN_MS / math.max(job.chunk_ms, 0.001))
  local count = math.max(1, math.min(turn, share, MOST_IN_A_TURN))
  update(job, {claimed = first + count})
  return lease_chunks(job, first, count)
end

-- Begin a queued job, or begin again one whose partial work is of an older tally version or other libraries.
function claim.start(job)
  discard_partial_work(job.id)
  update(job, {
    status = 'running', started_at = job.started_at or now,
    tally_version = worker.tally_version, libraries = worker.libraries,
    claimed = 0, committed = 0, folded = 0, done = 0, chunk_ms = TURN_MS,
    rate_at = now, rate_done = 0, mark_at = now, mark_done = 0,
  })
  return claim.chunks(job)
end

function claim.fail(job)
  update(job, {error = LOST})
  end_job(job, 'failed')
end

-- The fold that reaches the last chunk also gets the earlier pieces, and ends in the result.
function claim.fold(job)
  local stop, tallies = math.min(job.committed, job.folded + MOST_IN_A_FOLD), {}
  for index = job.folded, stop - 1 do
    table.insert(tallies, redis.call('HGET', key('tallies', job.id), index))
  end
  local pieces = stop == job.chunks and redis.call('LRANGE', key('pieces', job.id), 0, -1)
  redis.call('ZADD', key('leases', job.id), now + lease_ms, FOLD)
  return {'fold', job.id, job.folded, redis.call('GET', key('state', job.id)), tallies, pieces}
end

-- Of the units that are due again, the one to settle first: if it fails for good, the others need not run.
local function prime_suspect(job)
  local lapsed = redis.call('ZRANGE', key('leases', job.id), '-inf', now, 'BYSCORE', 'WITHSCORES')
  local suspect, its_lease, most = nil, nil, -1
  for i = 1, #lapsed, 2 do
    local unit, lease = lapsed[i], tonumber(lapsed[i + 1])
    if lease == FAILED then
      return unit, lease
    end
    local losses = tonumber(redis.call('HGET', key('losses', job.id), unit)) or 0
    if losses > most then
      suspect, its_lease, most = unit, lease, losses
    end
  end
  return suspect, its_lease
end

-- Count a setback against a unit. Returns why its job must fail, if that was one too many.
local function blame(job, unit, lease)
  local what = unit == FOLD and 'Merging the chunks' or 'Chunk ' .. unit
  if lease == FAILED and redis.call('HINCRBY', key('attempts', job.id), unit, 1) >= MOST_ERRORS then
    return what .. ' failed ' .. MOST_ERRORS .. ' times: ' .. redis.call('HGET', key('reasons', job.id), unit)
  elseif lease > HANDED_BACK and redis.call('HINCRBY', key('losses', job.id), unit, 1) >= MOST_LOSSES then
    return what .. ' failed ' .. MOST_LOSSES .. ' times: its worker died each time, perhaps for lack of memory.'
  end
end

-- Lease again a unit that failed or whose lease ran out. It goes alone, so that the blame is its own.
function claim.retry(job)
  local unit, lease = prime_suspect(job)
  local verdict = blame(job, unit, lease)
  if verdict then
    update(job, {error = verdict})
    end_job(job, 'failed')
    return nil
  end
  redis.call('HINCRBY', TOTALS, 'chunk_retries', 1)
  return unit == FOLD and claim.fold(job) or lease_chunks(job, tonumber(unit), 1)
end

--------------------------------------------------------------------------------------------------------------

local reported = ARGV[4] and open_job(ARGV[5])
if reported and reported.tally_version == worker.tally_version and has_same_libraries(reported, worker) then
  commit[ARGV[4]](reported, {unpack(ARGV, 6)})
end

while lease_ms > 0 do
  local job, work = next_due(worker)
  if not job then
    break
  end
  local leased = claim[work](job)
  if leased then
    -- To the back of the rotation: jobs take turns, so a small one never waits for a huge one.
    redis.call('LREM', ACTIVE_JOBS, 1, job.id)
    redis.call('RPUSH', ACTIVE_JOBS, job.id)
    return leased
  end
end
return false
