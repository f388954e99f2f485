"""Celery messages. They carry nothing and only wake workers, so losing or doubling one is harmless."""

import logging
from urllib.parse import quote

from celery import Celery
from kombu.exceptions import KombuError
from redis import RedisError

from service.jobs.connection import TIMEOUTS
from service.redis_url import RedisAddress, read_redis_url

WAKE_TASK = "midcourse.wake"

logger = logging.getLogger(__name__)


def celery_app(redis_url: str) -> Celery:
    """The Celery application, set up alike for those who send and those who receive."""
    app = Celery("midcourse", set_as_current=False, fixups=[])
    address = read_redis_url(redis_url)
    broker_url = _broker_url(address)
    app.conf.update(
        # Unlike `broker_url`, these two are not overridden by another program's CELERY_BROKER_URL.
        broker_read_url=broker_url,
        broker_write_url=broker_url,
        broker_use_ssl=dict(address.tls) or False,
        broker_transport_options={
            "global_keyprefix": "midcourse:celery:",
            **TIMEOUTS,
            **address.options,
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


def _broker_url(address: RedisAddress) -> str:
    """The same server and database, in Celery's spelling, with nothing in it that Celery could read otherwise."""
    username, password = (quote(text or "", safe="") for text in (address.username, address.password))
    login = f"{username}:{password}@" if username or password else ""
    if address.host is None:
        return f"redis+socket://{login}{quote(address.path or '')}?virtual_host={address.db}"
    host = f"[{address.host}]" if ":" in address.host else quote(address.host)
    return f"redis://{login}{host}:{address.port}/{address.db}"
