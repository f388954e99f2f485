#!lua flags=no-writes
-- The fields of `Statistics`, in order.

local active, chunks_due = redis.call('LRANGE', ACTIVE_JOBS, 0, -1), 0
for _, id in ipairs(active) do
  local job = open_job(id)
  if job then
    chunks_due = chunks_due + job.chunks - (job.folded or 0) - redis.call('HLEN', key('tallies', id))
  end
end
local totals = redis.call('HMGET', TOTALS, 'chunks_done', 'chunk_retries')
return {#active, chunks_due, tonumber(totals[1]) or 0, tonumber(totals[2]) or 0, live_workers()}
