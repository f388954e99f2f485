"""What to say at start-up about a Redis that could lose jobs."""

import logging
from collections.abc import Iterator, Mapping
from typing import Any

from service.jobs.connection import Connection

logger = logging.getLogger(__name__)


def warn_of_risks(connection: Connection) -> None:
    for risk in _risks(connection.server_facts()):
        logger.warning(risk)


def _risks(facts: Mapping[str, Any]) -> Iterator[str]:
    if facts.get("cluster_enabled"):
        yield "Redis is a cluster, which midcourse cannot use. Point MIDCOURSE_REDIS_URL at a single primary."
    if (policy := facts.get("maxmemory_policy", "noeviction")) != "noeviction":
        yield f"Redis may drop jobs and results when it is full, under `{policy}`. Set `maxmemory-policy noeviction`."
    if facts.get("aof_enabled") == 0:
        yield "Redis keeps no log on disk, so its restart can lose jobs. Set `appendonly yes` and `appendfsync always`."
    elif facts.get("appendfsync", "always") != "always":
        yield "Redis answers before its log is on disk, so a power cut can lose new jobs. Set `appendfsync always`."
