"""The HTTP API. The docstrings of its routes are their OpenAPI descriptions."""

import os
from collections.abc import Callable
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response
from fastapi import Path as InPath

from songkin import Index, InputError, QueryResult, Section, SimilarResult, Track, UsageError
from songkin.audio import write_excerpt
from songkin.web.server_collection import Collection, TrackPage
from songkin.web.server_guard import Json
from songkin.web.server_work import Queue, receive_upload, temporary_file

EXCERPT_SECONDS = 300.0  # the longest that one request decodes
DEFAULT_EXCERPT_SECONDS = 30.0
LAST_SECOND = 1e7
PAGE_TRACKS, MOST_TRACKS = 50, 1000
BROWSING_THREADS = 2


@dataclass(frozen=True)
class Problem:
    """Why a request failed, in one line."""

    error: str


@dataclass(frozen=True)
class Health:
    """The state of the server."""

    status: str
    version: str
    tracks: int
    max_upload_bytes: int


@dataclass(frozen=True)
class StructureRecord:
    """The record that `songkin structure` prints."""

    file: str
    error: str | None
    method: str
    duration: float
    form: str
    sections: tuple[Section, ...]
    chorus: Section | None


class Service:
    """What the routes share. Searches have their own queue, so that they never hold up listening."""

    def __init__(self, index: Index, *, jobs: int, max_upload_bytes: int) -> None:
        self.index, self.max_upload_bytes = index, max_upload_bytes
        self.collection = Collection(index)
        self.searching, self.browsing = Queue(jobs), Queue(BROWSING_THREADS)

    def close(self) -> None:
        self.searching.close()
        self.browsing.close()

    def track(self, id: int) -> Track:
        try:
            return self.index.track(id)
        except InputError:
            raise HTTPException(404, f"no track has the id {id}; it may have been removed") from None

    async def about(self, request: Request, id: int, queue: Queue, work: Callable[[Track], Any]) -> Any:
        """Work on a track that must exist."""
        with queue.place():
            return await queue.run(request, lambda: work(self.track(id)))


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


async def _stretch(
    start: Annotated[float, Query(ge=0, le=LAST_SECOND, description="Seconds.")] = 0.0,
    end: Annotated[float | None, Query(description="Seconds; by default, 30 after the start.")] = None,
) -> tuple[float, float]:
    end = start + DEFAULT_EXCERPT_SECONDS if end is None else end
    if not 0 < end - start <= EXCERPT_SECONDS:
        raise UsageError(f"end must come after start, by at most {EXCERPT_SECONDS:g} s")
    return start, end


Shared = Annotated[Service, Depends(_service)]
Stretch = Annotated[tuple[float, float], Depends(_stretch)]
Id = Annotated[int, InPath(ge=0, lt=2**32, description="A track's id.")]
Top = Annotated[int | None, Query(ge=1, le=MOST_TRACKS, description="At most this many matches.")]
IncludeAll = Annotated[bool, Query(alias="all", description="Add the best candidates under the threshold.")]

# Declared by hand, because FastAPI would read a declared file before its size or the queue is checked.
FILE_FORM = {
    "type": "object",
    "required": ["file"],
    "properties": {"file": {"type": "string", "format": "binary"}},
}
TAKES_FILE = {"requestBody": {"required": True, "content": {"multipart/form-data": {"schema": FILE_FORM}}}}
GIVES_AUDIO: dict[str, Any] = {"response_class": Response, "responses": {200: {"content": {"audio/wav": {}}}}}

router = APIRouter(
    prefix="/api",
    responses={
        "4XX": {"model": Problem, "description": "The request or its file cannot be used."},
        503: {"model": Problem, "description": "The server is busy, or cannot read the index."},
    },
    generate_unique_id_function=lambda route: route.name,
)


@router.get("/health", response_model=Health)
def health(service: Shared) -> Response:
    """Answers even while every queue is full."""
    return Json(asdict(Health("ok", version("songkin"), len(service.index), service.max_upload_bytes)))


@router.post("/query", response_model=QueryResult, openapi_extra=TAKES_FILE)
async def query(request: Request, service: Shared, top: Top = None, every: IncludeAll = False) -> Response:
    """The indexed songs in a file, as the record that `songkin query` prints."""
    with service.searching.place():
        async with receive_upload(request, service.max_upload_bytes) as (name, path):

            def search() -> QueryResult:
                try:
                    return service.index.query(path, name=name, top=top, include_all=every)
                except InputError as error:
                    return QueryResult(name, error.cause, ())

            result = await service.searching.run(request, search)
    return Json(result.record(), 422 if result.error else 200)


@router.post("/excerpt", openapi_extra=TAKES_FILE, **GIVES_AUDIO)
async def excerpt(request: Request, service: Shared, stretch: Stretch) -> Response:
    """A stretch of the file that is sent, as WAV, which every browser plays. Nothing is kept."""
    with service.browsing.place():
        async with receive_upload(request, service.max_upload_bytes) as upload:
            return await service.browsing.run(request, lambda: _wav(upload.path, *stretch))


@router.get("/tracks", response_model=TrackPage)
async def tracks(
    request: Request,
    service: Shared,
    q: Annotated[str, Query(max_length=500, description="Words of the title, artist or path.")] = "",
    offset: Annotated[int, Query(ge=0, lt=2**32)] = 0,
    limit: Annotated[int, Query(ge=1, le=MOST_TRACKS)] = PAGE_TRACKS,
) -> Response:
    """A page of the collection, in the order of the ids."""
    with service.browsing.place():
        page = await service.browsing.run(request, lambda: service.collection.page(q, offset, limit))
    return Json(asdict(page))


@router.get("/tracks/{id}", response_model=Track)
async def track(request: Request, service: Shared, id: Id) -> Response:
    """One track."""
    return Json(await service.about(request, id, service.browsing, asdict))


@router.get("/tracks/{id}/audio", **GIVES_AUDIO)
async def audio(request: Request, service: Shared, id: Id, stretch: Stretch) -> Response:
    """A stretch of a track, as WAV."""

    def cut(track: Track) -> Response:
        if not os.path.isabs(track.track):
            raise HTTPException(404, "this track was indexed without a file, so it has no audio")
        if not os.path.isfile(track.track):
            raise HTTPException(404, "this track's file has gone; if it has moved, index it again")
        return _wav(track.track, *stretch)

    return await service.about(request, id, service.browsing, cut)


@router.get("/tracks/{id}/structure", response_model=StructureRecord)
async def structure(request: Request, service: Shared, id: Id) -> Response:
    """A track's sections, form and chorus."""
    found = await service.about(request, id, service.browsing, lambda _: service.index.structure(id))
    return Json(found.record())


@router.get("/tracks/{id}/versions", response_model=QueryResult)
async def versions(request: Request, service: Shared, id: Id, top: Top = None) -> Response:
    """The other tracks that share this track's recording or its music."""
    index = service.index
    found = await service.about(request, id, service.searching, lambda _: index.query_track(id, top=top))
    return Json(found.record())


@router.get("/tracks/{id}/similar", response_model=SimilarResult)
async def similar(
    request: Request, service: Shared, id: Id, top: Annotated[int, Query(ge=1, le=MOST_TRACKS)] = 10
) -> Response:
    """The unrelated tracks that sound most like this one."""
    found = await service.about(request, id, service.searching, lambda _: service.index.similar(id, top=top))
    return Json(found.record())


def _wav(path: str, start: float, end: float) -> Response:
    with temporary_file(".wav") as target:
        write_excerpt(path, start, end, target)
        return Response(Path(target).read_bytes(), media_type="audio/wav")
