"""A real server in a thread, on a free port of 127.0.0.1."""

import threading
from contextlib import closing, contextmanager

import httpx

import songkin
from songkin.web import server
from songkin.web.server_api import Service
from songkin.web.server_guard import Access

PATIENCE_SECONDS = 180  # the first search may have to compile


@contextmanager
def serving(directory, *, token=None, jobs=1, max_upload_bytes=5_000_000):
    """Gives a client whose `service` is the server's own."""
    access = Access(token=token)
    with (
        songkin.Index.open(directory, readonly=True) as index,
        server.listen(access, 0) as listener,
        closing(Service(index, jobs=jobs, max_upload_bytes=max_upload_bytes)) as service,
        httpx.Client(base_url=server.url_of(listener), timeout=PATIENCE_SECONDS, trust_env=False) as client,
    ):
        running = server.make_server(service, access)
        thread = threading.Thread(target=running.run, args=([listener],))
        thread.start()
        client.service = service
        try:
            yield client
        finally:
            running.should_exit = True
            thread.join()
