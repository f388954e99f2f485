#!lua flags=allow-oom
-- Cancel a job that has not ended. Whatever the workers still commit for it is ignored.

local owner, id = unpack(ARGV)

local job = owns(owner, id) and open_job(id)
if job then
  end_job(job, 'cancelled')
end
return describe(owner, id)
