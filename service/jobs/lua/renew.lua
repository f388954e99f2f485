#!lua flags=allow-oom
-- Extend the leases on work that is still being done. ARGV: lease in ms, job id, then the units.

local leases = key('leases', ARGV[2])
for i = 3, #ARGV do
  if (tonumber(redis.call('ZSCORE', leases, ARGV[i])) or FAILED) > HANDED_BACK then
    redis.call('ZADD', leases, 'GT', now + ARGV[1], ARGV[i])
  end
end
