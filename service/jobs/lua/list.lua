#!lua flags=no-writes
-- An owner's jobs from before a position, newest first, and the last one's position if there are more.

local owner, before, limit = ARGV[1], ARGV[2], tonumber(ARGV[3])

local found = redis.call(
  'ZRANGE', key('jobs', owner), '(' .. before, '-inf', 'BYSCORE', 'REV', 'LIMIT', 0, limit + 1, 'WITHSCORES'
)
local jobs = {}
for i = 1, math.min(#found, 2 * limit), 2 do
  table.insert(jobs, describe(owner, found[i]))
end
return {jobs, #found > 2 * limit and found[2 * limit]}
