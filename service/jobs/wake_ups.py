"""Celery messages. They carry nothing and only wake workers, so losing or doubling one is harmless."""

import logging
from urllib.parse import parse_qs, urlsplit

from celery import Celery
from kombu.exceptions import KombuError
from redis import RedisError

from service.jobs.connection import TIMEOUT_SECONDS

WAKE_TASK = "midcourse.wake"

logger = logging.getLogger(__name__)


def celery_app(redis_url: str) -> Celery:
    """The Celery application, set up alike for those who send and those who receive."""
    app = Celery("midcourse", set_as_current=False, fixups=[])
    broker_url = _broker_url(redis_url)
    app.conf.update(
        # Unlike `broker_url`, these two are not overridden by another program's CELERY_BROKER_URL.
        broker_read_url=broker_url,
        broker_write_url=broker_url,
        broker_transport_options={
            "global_keyprefix": "midcourse:celery:",
            "socket_timeout": TIMEOUT_SECONDS,
            "socket_connect_timeout": TIMEOUT_SECONDS,
            "max_retries": 0,
            # Leases do the redelivering. Celery's own would cost two more writes to disk a message.
            "ack_emulation": False,
        },
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_channel_error_retry=True,
        accept_content=["json"],
        task_default_queue="wake-ups",
        task_ignore_result=True,
        task_publish_retry=False,
        worker_prefetch_multiplier=1,
        # It concerns only tasks acknowledged late, which ours is not. Unset, it warns at every outage.
        worker_cancel_long_running_tasks_on_connection_loss=True,
        worker_enable_remote_control=False,
    )
    return app


class Waker:
    def __init__(self, app: Celery) -> None:
        self._app = app

    def wake(self, workers: int) -> None:
        """Wake up to this many idle workers. If that fails, their reconcilers will find the work."""
        try:
            for _ in range(workers):
                self._app.send_task(WAKE_TASK, ignore_result=True, retry=False)
        except (KombuError, RedisError, OSError) as error:
            logger.warning("A wake-up could not be sent: %s", error)


def _broker_url(redis_url: str) -> str:
    """The same server and database, in Celery's spelling."""
    parts = urlsplit(redis_url)
    if parts.scheme == "unix":
        database = parse_qs(parts.query).get("db", ["0"])[0]
        return f"redis+socket://{parts.netloc}{parts.path}?virtual_host={database}"
    if parts.scheme == "rediss" and "ssl_cert_reqs" not in parts.query:
        # redis-py verifies the server's certificate by default, and Celery does not.
        return f"{redis_url}{'&' if parts.query else '?'}ssl_cert_reqs=required"
    return redis_url
