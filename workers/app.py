"""One Celery worker: a single process that keeps one core busy. Run more of them to use more cores."""

import sys
import warnings
from collections.abc import Callable

from celery import bootsteps, signals
from celery.exceptions import SecurityWarning

from service import __version__
from service.jobs.connection import Connection
from service.jobs.wake_ups import WAKE_TASK, celery_app
from service.jobs.work import WorkQueue
from service.local.children import exit_with_supervisor
from service.logs import configure_logging
from service.settings import Settings, load_settings
from workers.reconciler import Reconciler
from workers.tasks import Runner, Workload
from workers.watchdog import Watchdog


def main() -> None:
    exit_with_supervisor()

    from service.analyses.simulate import Simulation
    from service.kernels import load_kernels
    from service.responses.parts import libraries
    from service.stats.simulation.tally import TALLY_VERSION

    load_kernels()
    versions = {"midcourse": __version__, **libraries()}
    named = ", ".join(f"{name} {version}" for name, version in versions.items())
    sys.exit(run_worker(load_settings(), Simulation, tally_version=TALLY_VERSION, libraries=named))


def run_worker(
    settings: Settings, build: Callable[[bytes], Workload], *, tally_version: int, libraries: str = ""
) -> int:
    """Run jobs until SIGINT or SIGTERM, and return the exit code. `build` makes a workload from a spec."""
    url = settings.required_redis_url()
    with Connection(url) as connection, celery_app(url) as app:
        queue = WorkQueue(
            connection, tally_version=tally_version, libraries=libraries, lease_seconds=settings.lease_seconds
        )
        runner = Runner(queue, build)
        reconciler = Reconciler(queue, connection, runner, settings)

        @app.task(name=WAKE_TASK)
        def wake() -> None:
            runner.drain()

        class StartReconciler(bootsteps.StartStopStep):
            """Runs once Celery handles signals, and before it waits for its connection."""

            def start(self, parent: object) -> None:
                reconciler.start()
                Watchdog(queue, runner, settings.chunk_limit_seconds).start()

        app.steps["worker"].add(StartReconciler)
        signals.setup_logging.connect(lambda **_: configure_logging(sees_patient_data=False), weak=False)
        signals.worker_shutting_down.connect(lambda **_: runner.stop(), weak=False)
        # Celery's advice against root names an option that this command lacks.
        warnings.simplefilter("ignore", SecurityWarning)
        worker = app.Worker(
            pool="solo",
            concurrency=1,
            quiet=True,
            redirect_stdouts=False,
            without_mingle=True,
            without_gossip=True,
            without_heartbeat=True,
        )
        try:
            worker.start()
        finally:
            reconciler.stop()
        return int(worker.exitcode or 0)


if __name__ == "__main__":
    main()
