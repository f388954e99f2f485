"""The Celery workers, and the simulation that they run."""
