"""The `midcourse` command. Each subcommand imports only what it runs, so that it starts quickly."""

import argparse
import os
import socket
import sys
from collections.abc import Callable
from ipaddress import ip_address
from pathlib import Path

from service import __version__
from service.local.children import exit_with_supervisor, python_module
from service.local.cores import usable_cores
from service.local.listener import address_of, listen
from service.settings import CommandError, Settings, load_settings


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
    check_exposure(arguments.host, settings, allow_no_key=arguments.allow_no_key)
    if arguments.data_dir is not None:
        settings = settings.model_copy(update={"data_dir": arguments.data_dir})
    serve(settings, host=arguments.host, port=arguments.port, workers=arguments.workers)


def _api(arguments: argparse.Namespace) -> None:
    exit_with_supervisor()
    settings = load_settings()
    settings.required_redis_url()
    if arguments.socket_fd is None:
        check_exposure(arguments.host, settings, allow_no_key=arguments.allow_no_key)
        listener = listen(arguments.host, arguments.port)
        print(
            f"Starting the API. Swagger UI: {address_of(listener)}/docs  The page: {address_of(listener)}/app",
            flush=True,
        )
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


def _validate(arguments: argparse.Namespace) -> None:
    from service.validation.command import validate

    validate(arguments.output)


def _openapi(_: argparse.Namespace) -> None:
    import json

    from service.app import create_app

    document = json.dumps(create_app(load_settings()).openapi(), indent=2, ensure_ascii=False)
    sys.stdout.buffer.write(f"{document}\n".encode())


def check_exposure(host: str, settings: Settings, *, allow_no_key: bool) -> None:
    """Refuse to let other machines in without a key, unless that was asked for."""
    if settings.api_keys or allow_no_key:
        return
    try:
        # An empty host means every address.
        addresses = socket.getaddrinfo(host or None, 0, flags=socket.AI_PASSIVE)
    except (OSError, UnicodeError):
        raise CommandError(f"Cannot listen on {host}: no such address is known.") from None
    if not all(ip_address(address[0]).is_loopback for *_, address in addresses):
        raise CommandError(
            f"On {host or 'every address'}, anyone who can reach this machine could use the service. "
            "Set MIDCOURSE_API_KEYS, or pass --allow-no-key if something else controls access."
        )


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
    validate = command("validate", _validate, "check this installation against known answers, and write a report")

    for server in (serve, api):
        server.add_argument("--host", default="127.0.0.1", help="address to listen on (default: %(default)s)")
        server.add_argument(
            "--port",
            type=_whole_number(least=0, most=65535),
            default=8000,
            help="port to listen on; 0 picks a free one (default: %(default)s)",
        )
        server.add_argument(
            "--allow-no-key", action="store_true", help="listen beyond loopback although MIDCOURSE_API_KEYS is not set"
        )
    serve.add_argument(
        "--data-dir", type=Path, help="where jobs are kept (default: MIDCOURSE_DATA_DIR, or your data folder)"
    )
    serve.add_argument(
        "--workers",
        type=_whole_number(least=1, most=1024),
        default=min(usable_cores(), 8),
        help="simulation workers (default: one a usable core, at most 8)",
    )
    api.add_argument("--socket-fd", type=int, help=argparse.SUPPRESS)
    validate.add_argument(
        "--output", type=Path, help="a new file for the Markdown report (default: a dated name in this folder)"
    )
    return parser


def _whole_number(*, least: int, most: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (text.isdecimal() and least <= int(text) <= most):
            raise argparse.ArgumentTypeError(f"give a whole number from {least} to {most}")
        return int(text)

    return parse


if __name__ == "__main__":
    main()
