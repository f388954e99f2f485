"""The `midcourse` command. Each subcommand imports only what it runs, so that it starts quickly."""

import argparse
import os
import socket
import sys
from collections.abc import Callable
from pathlib import Path

from service import __version__
from service.local.children import exit_with_supervisor, python_module
from service.local.listener import address_of, listen
from service.settings import CommandError, load_settings


def main() -> None:
    arguments = _parser().parse_args()
    try:
        if sys.platform == "win32":
            raise CommandError("Windows is not supported directly. Use WSL or the Docker image.")
        arguments.run(arguments)
    except CommandError as error:
        sys.exit(f"midcourse: {error.detail}")
    except KeyboardInterrupt:
        sys.exit(130)


def _serve(arguments: argparse.Namespace) -> None:
    from service.local.supervisor import serve

    settings = load_settings()
    if arguments.data_dir is not None:
        settings = settings.model_copy(update={"data_dir": arguments.data_dir})
    serve(settings, host=arguments.host, port=arguments.port, workers=arguments.workers)


def _api(arguments: argparse.Namespace) -> None:
    exit_with_supervisor()
    settings = load_settings()
    settings.required_redis_url()
    if arguments.socket_fd is None:
        listener = listen(arguments.host, arguments.port)
        print(f"Starting the API. Swagger UI: {address_of(listener)}/docs", flush=True)
    else:
        listener = socket.socket(fileno=arguments.socket_fd)

    # First, so that the kernels' settings are in place before NumPy loads.
    from service.kernels import load_kernels

    load_kernels()

    from service.app import run_api

    run_api(settings, listener)


def _worker(_: argparse.Namespace) -> None:
    load_settings().required_redis_url()
    # `service` never imports `workers`: this process becomes the worker.
    os.execv(sys.executable, python_module("workers.app"))


def _openapi(_: argparse.Namespace) -> None:
    import json

    from service.app import create_app

    document = json.dumps(create_app(load_settings()).openapi(), indent=2, ensure_ascii=False)
    sys.stdout.buffer.write(f"{document}\n".encode())


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="midcourse", description="A REST service for two-stage adaptive dose-finding trials."
    )
    parser.add_argument("--version", action="version", version=f"midcourse {__version__}")
    commands = parser.add_subparsers(required=True, metavar="command")

    def command(name: str, run: Callable[[argparse.Namespace], None], text: str) -> argparse.ArgumentParser:
        subparser = commands.add_parser(name, help=text, description=text)
        subparser.set_defaults(run=run)
        return subparser

    serve = command("serve", _serve, "run everything on this machine: API, workers and job store")
    api = command("api", _api, "run the API alone, against MIDCOURSE_REDIS_URL")
    command("worker", _worker, "run one simulation worker, on one core, against MIDCOURSE_REDIS_URL")
    command("openapi", _openapi, "print the OpenAPI document")

    for server in (serve, api):
        server.add_argument("--host", default="127.0.0.1", help="address to listen on (default: %(default)s)")
        server.add_argument(
            "--port",
            type=_whole_number(0, 65535),
            default=8000,
            help="port to listen on; 0 picks a free one (default: %(default)s)",
        )
    serve.add_argument(
        "--data-dir", type=Path, help="where jobs are kept (default: MIDCOURSE_DATA_DIR, or your data folder)"
    )
    serve.add_argument(
        "--workers",
        type=_whole_number(1, 1024),
        default=min(_usable_cores(), 8),
        help="simulation workers (default: one a core, at most 8)",
    )
    api.add_argument("--socket-fd", type=int, help=argparse.SUPPRESS)
    return parser


def _whole_number(least: int, most: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (text.isdecimal() and least <= int(text) <= most):
            raise argparse.ArgumentTypeError(f"give a whole number from {least} to {most}")
        return int(text)

    return parse


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


if __name__ == "__main__":
    main()
