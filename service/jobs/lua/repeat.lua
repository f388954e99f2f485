#!lua flags=no-writes
-- Answer a repeated submission, even on a server that takes no writes.

return earlier_submission(unpack(ARGV))
