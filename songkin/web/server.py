"""Running the server: take the port, warm the compiled code, and answer until interrupted."""

import errno
import os
import socket
from contextlib import suppress

import python_multipart  # noqa: F401  Starlette would miss it only at the first upload.
import uvicorn

import songkin
from songkin.errors import InputError, SongkinError, UsageError
from songkin.synth import RATE, compose, render
from songkin.web.server_api import Service
from songkin.web.server_app import create_app
from songkin.web.server_guard import Access

MOST_CONNECTIONS = 256
GRACE_SECONDS = 2  # for the requests under way when the server is stopped
BIND_ADVICE = {
    errno.EADDRINUSE: "the port is in use; stop what is using it, or choose another with --port",
    errno.EACCES: "this user may not open the port; choose one above 1023 with --port",
    errno.EADDRNOTAVAIL: "is not an address of this machine; choose another with --host",
}


def listen(access: Access, port: int) -> socket.socket:
    """Take the port. Clients that connect before the server runs are kept waiting."""
    family = socket.AF_INET6 if ":" in access.host else socket.AF_INET
    host = "127.0.0.1" if access.host == "localhost" else access.host
    try:
        return socket.create_server((host, port), family=family)
    except OSError as error:
        cause = BIND_ADVICE.get(error.errno or 0) or os.strerror(error.errno or errno.EINVAL).lower()
        raise SongkinError(f"{_authority(host, port)}: {cause}") from error


def url_of(listener: socket.socket) -> str:
    """Where a browser on this machine finds the page."""
    host, port = listener.getsockname()[:2]
    return f"http://{_authority({'0.0.0.0': '127.0.0.1', '::': '::1'}.get(host, host), port)}/"


def _authority(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def warm(index: songkin.Index) -> None:
    """Do each kind of work once, so that no request waits for code to be imported or compiled."""
    song = render(compose(0, "AB"))
    with suppress(InputError, UsageError):  # the settings or the kind of tracks may rule some out
        index.query(song, rate=RATE, include_all=True)
        songkin.compare(song, song, rate=RATE, settings=index.settings)  # a match takes further steps
        songkin.find_structure(song, rate=RATE)
        index.similar(song, rate=RATE, keep_versions=True)


def make_server(service: Service, access: Access) -> uvicorn.Server:
    """Its `run([listener])` serves until a signal comes, and then raises that signal again."""
    config = uvicorn.Config(
        create_app(service, access),
        log_level="error",
        access_log=False,
        lifespan="off",
        ws="none",
        proxy_headers=False,
        server_header=False,
        limit_concurrency=MOST_CONNECTIONS,
        timeout_graceful_shutdown=GRACE_SECONDS,
    )
    return uvicorn.Server(config)
