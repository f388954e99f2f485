#!lua flags=no-writes
-- Answer a repeated submission on a server that takes no writes.

return earlier_submission(unpack(ARGV))
