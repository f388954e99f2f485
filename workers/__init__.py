"""midcourse's Celery worker and its loop: claim, compute, commit."""
