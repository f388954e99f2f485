#!lua flags=allow-oom
-- Delete a job, ended or not, and return what it was. This is how a full server gets room again.

local owner, id = unpack(ARGV)

local before = describe(owner, id)
if owns(owner, id) then
  delete_job(id)
end
return before
