#!lua flags=no-writes

return redis.call('GET', key('spec', ARGV[1]))
