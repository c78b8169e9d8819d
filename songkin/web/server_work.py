"""Bounded work: queues that refuse when they are full, and uploads that last for one request."""

import asyncio
import os
import shutil
import tempfile
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, contextmanager
from typing import Any, NamedTuple, TypeVar

from starlette.concurrency import run_in_threadpool
from starlette.datastructures import UploadFile
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.types import Message

Result = TypeVar("Result")

MOST_WAITING = 16  # requests in a queue, beyond those at work
RETRY_SECONDS = 2
STALL_SECONDS = 30.0  # an upload that sends nothing for this long loses its place
FORM_BYTES = 1 << 16  # allowed for the multipart form around a file
FORM_FIELDS = 8


class Queue:
    """A few threads, and a limited number of places for the requests that use them or wait for them."""

    def __init__(self, threads: int) -> None:
        self._threads = ThreadPoolExecutor(threads)
        self._free = threads + MOST_WAITING

    @contextmanager
    def place(self) -> Iterator[None]:
        """Take it before reading an upload, so that the space that uploads use is bounded too."""
        if not self._free:
            retry = {"Retry-After": str(RETRY_SECONDS)}
            raise HTTPException(503, "the server is busy; try again in a moment", retry)
        self._free -= 1
        try:
            yield
        finally:
            self._free += 1

    async def run(self, request: Request, work: Callable[[], Result]) -> Result:
        """Do `work` when its turn comes, unless the client has left by then."""
        working = asyncio.wrap_future(self._threads.submit(work))
        leaving = asyncio.create_task(_departure(request))
        try:
            either: list[asyncio.Future[Any]] = [working, leaving]
            await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
            if not working.done():
                raise ClientDisconnect
            return working.result()
        finally:
            working.cancel()
            leaving.cancel()

    def close(self) -> None:
        """Wait for the work that has begun, and drop the rest."""
        self._threads.shutdown(cancel_futures=True)


async def _departure(request: Request) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass


class Upload(NamedTuple):
    """`name` is the client's word for the file, and no part of `path`."""

    name: str
    path: str


@asynccontextmanager
async def receive_upload(request: Request, most_bytes: int) -> AsyncIterator[Upload]:
    """The form's field `file`, in a temporary file that is removed when the block ends."""
    too_large = f"the file is too large (the limit is {most_bytes / 1e6:g} MB); "
    too_large += "use `songkin query`, or raise --max-upload"
    if int(request.headers.get("content-length", 0)) > most_bytes + FORM_BYTES:
        raise HTTPException(413, too_large)
    no_file = "no file was sent; send a multipart form with the audio in the field `file`"
    if not request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
        raise HTTPException(400, no_file)
    received = 0

    async def receive() -> Message:
        nonlocal received
        try:
            message = await asyncio.wait_for(request.receive(), STALL_SECONDS)
        except TimeoutError:
            raise HTTPException(408, "the upload stalled; send it again") from None
        received += len(message.get("body", b""))
        if received > most_bytes + FORM_BYTES:
            raise HTTPException(413, too_large)
        return message

    with temporary_file() as path:
        limited = Request(request.scope, receive)
        async with limited.form(max_files=1, max_fields=FORM_FIELDS, max_part_size=FORM_BYTES) as form:
            file = form.get("file")
            if not isinstance(file, UploadFile):
                raise HTTPException(400, no_file)
            if (file.size or 0) > most_bytes:
                raise HTTPException(413, too_large)
            with open(path, "wb") as target:
                await run_in_threadpool(shutil.copyfileobj, file.file, target)
        yield Upload(file.filename or "upload", path)


@contextmanager
def temporary_file(suffix: str = "") -> Iterator[str]:
    """The path of an empty file that only this user can read."""
    descriptor, path = tempfile.mkstemp(suffix, "songkin-")
    os.close(descriptor)
    try:
        yield path
    finally:
        os.truncate(path, 0)  # ends an abandoned search that is still reading it
        os.unlink(path)
