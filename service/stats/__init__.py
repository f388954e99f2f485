"""The statistics: arrays in, frozen results out. Nothing here knows HTTP, Celery or Redis.

Most functions take a batch: the last axis of every array runs over data sets, and has length 1 where
all of them share a value. One analysis is a batch of one. `protocol.py` is the place to start reading.
"""

import os

# The workers are the parallelism.
for _threads in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(_threads, "1")
