#!lua flags=allow-oom
-- Delete jobs that ended at least ARGV[1] milliseconds ago: a few at a time, so that nobody waits.

for _, id in ipairs(redis.call('ZRANGE', ENDED_JOBS, '-inf', now - ARGV[1], 'BYSCORE', 'LIMIT', 0, 200)) do
  delete_job(id)
end
