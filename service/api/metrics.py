"""Prometheus metrics: this process's requests, and the state of the job store that all processes share."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.exposition import CONTENT_TYPE_PLAIN_0_0_4
from prometheus_client.registry import Collector

from service.api.dependencies import Store
from service.jobs.deadline import promptly
from service.jobs.errors import StoreUnavailableError
from service.jobs.store import Statistics

router = APIRouter(tags=["Service"])

_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)


@router.get("/metrics", summary="How busy is the service?", response_class=PlainTextResponse)
async def metrics(request: Request, store: Store) -> Response:
    """Requests, latency, queue depth, chunks and retries, for Prometheus. It answers without the job store too."""
    statistics = None
    writable = False
    with suppress(StoreUnavailableError):
        statistics = await promptly(store.statistics)
        await promptly(store.probe)
        writable = True
    of_process = generate_latest(request.app.state.metrics.registry)
    of_store = generate_latest(_StoreMetrics(statistics, writable=writable))
    return Response(of_process + of_store, media_type=CONTENT_TYPE_PLAIN_0_0_4)


class RequestMetrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        count = Counter(
            "midcourse_requests", "Requests answered.", ("method", "route", "status"), registry=self.registry
        )
        latency = Histogram(
            "midcourse_request_seconds",
            "Time to answer.",
            ("method", "route"),
            buckets=_BUCKETS,
            registry=self.registry,
        )
        self._count = cache(count.labels)
        self._latency = cache(latency.labels)

    def observe(self, method: str, route: str, status: int, seconds: float) -> None:
        self._count(method, route, status).inc()
        self._latency(method, route).observe(seconds)


class _StoreMetrics(Collector):
    def __init__(self, statistics: Statistics | None, *, writable: bool) -> None:
        self._statistics = statistics
        self._writable = writable

    def collect(self) -> Iterator[Metric]:
        now = self._statistics
        yield GaugeMetricFamily("midcourse_store_up", "Whether the job store answers.", int(now is not None))
        yield GaugeMetricFamily("midcourse_store_writable", "Whether it would take a job.", int(self._writable))
        if now is not None:
            yield GaugeMetricFamily("midcourse_jobs_active", "Jobs queued or running.", now.jobs_active)
            yield GaugeMetricFamily("midcourse_chunks_due", "Queue depth: chunks still to compute.", now.chunks_due)
            yield GaugeMetricFamily("midcourse_workers", "Workers that have answered lately.", now.workers)
            yield CounterMetricFamily("midcourse_chunks_done", "Chunks computed.", now.chunks_done_total)
            yield CounterMetricFamily("midcourse_chunk_retries", "Work handed out again.", now.chunk_retries_total)
