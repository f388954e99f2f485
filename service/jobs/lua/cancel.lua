#!lua flags=allow-oom
-- Cancel a job that has not ended. Whatever the workers still commit for it is ignored.

local job = open_job(ARGV[1])
if job then
  end_job(job, 'cancelled')
end
return describe(ARGV[1])
