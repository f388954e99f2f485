"""Simulation jobs in Redis, and the Celery messages that wake workers for them."""
