#!lua
-- Count the workers, by way of a write with the flags of submit.lua, so that whatever refuses a job refuses this.

redis.call('ZREMRANGEBYSCORE', WORKERS, '-inf', now - 1)
return live_workers()
