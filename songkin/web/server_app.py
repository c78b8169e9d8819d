"""The application: the API, the page's files, and the one place where errors become answers."""

import os
from importlib.metadata import version
from importlib.resources import files

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from songkin.errors import InputError, SongkinError, UsageError
from songkin.web.server_api import Service, router
from songkin.web.server_guard import Access, Guard, Json

MEDIA_TYPES = {".css": "text/css", ".js": "text/javascript"}
EXPECTED = (HTTPException, RequestValidationError, ClientDisconnect, SongkinError, OSError, MemoryError)


def create_app(service: Service, access: Access) -> Guard:
    # FastAPI's pages of documentation load their scripts from the internet, so only the schema is served.
    description = "With a token, send the header `Authorization: Bearer TOKEN`."
    app = FastAPI(
        title="songkin", version=version("songkin"), description=description, docs_url=None, redoc_url=None
    )
    app.state.service = service
    app.include_router(router)
    for kind in (*EXPECTED, Exception):  # the last is also logged
        app.add_exception_handler(kind, _explain)
    assets = {it.name: it.read_bytes() for it in (files("songkin.web") / "static").iterdir() if it.is_file()}

    @app.get("/", include_in_schema=False)
    async def page() -> Response:
        return Response(assets["page.html"], media_type="text/html")

    @app.get("/static/{name}", include_in_schema=False)
    async def asset(name: str) -> Response:
        media_type = MEDIA_TYPES.get(os.path.splitext(name)[1])
        if name not in assets or not media_type:
            raise HTTPException(404)
        return Response(assets[name], media_type=media_type)

    return Guard(app, access)


async def _explain(request: Request, error: Exception) -> Response:
    match error:
        case HTTPException():
            return Json({"error": error.detail}, error.status_code, error.headers)
        case RequestValidationError():
            status, cause = 422, "; ".join(f"{it['loc'][-1]}: {it['msg'].lower()}" for it in error.errors())
        case InputError():
            status, cause = 422, error.cause
        case UsageError():
            status, cause = 422, str(error)
        case ClientDisconnect():
            status, cause = 400, "the client has left"
        case SongkinError():
            status, cause = 503, str(error)
        case OSError():
            status, cause = 503, f"the server cannot use its files: {(error.strerror or str(error)).lower()}"
        case MemoryError():
            status, cause = 503, "the server is out of memory; start it with a smaller --jobs"
        case _:
            status, cause = 500, "songkin failed unexpectedly; the server's log has the details"
    return Json({"error": cause}, status)
