"""Who may ask: the Host header, requests from other sites, and the token."""

import asyncio
import hmac
import ipaddress
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from songkin.errors import UsageError
from songkin.formats import json_line

HOST_HEADER = re.compile(r"(?:\[(?P<six>[0-9a-f:.]+)\]|(?P<name>[^:\[\]]+))(?::\d+)?")
LINGER_SECONDS = 10.0  # how long the rest of a refused upload is read and dropped
SAFETY_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
    "img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Json(Response):
    """JSON as the command line prints it, which keeps paths that are not UTF-8."""

    media_type = "application/json"

    def render(self, content: Any) -> bytes:
        return json_line(content).encode()


def is_loopback(host: str) -> bool:
    """No name is looked up, since whoever owns a name decides where it points."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


@dataclass(frozen=True)
class Access:
    """The address that is served, and the token that the API then asks for."""

    host: str = "127.0.0.1"
    token: str | None = None

    def __post_init__(self) -> None:
        if self.host != "localhost":
            try:
                ipaddress.ip_address(self.host)
            except ValueError:
                raise UsageError(f"{self.host}: is not an IP address; give one such as 127.0.0.1") from None
        if self.token is None and not is_loopback(self.host):
            advice = "set SONGKIN_TOKEN to a long random word, or give --token"
            raise UsageError(f"{self.host}: other machines can reach this, so it needs a token; {advice}")
        if self.token is not None and not re.fullmatch(r"[!-~]+", self.token):
            raise UsageError("the token must be one word of ASCII letters, digits and signs")

    def refusal(self, method: str, path: str, headers: Headers) -> Response | None:
        """The answer to a request that may not be served."""
        host = headers.get("host", "").lower()
        named = HOST_HEADER.fullmatch(host)
        # Other machines know this one by any name. There, a hostile name is stopped by the token.
        if not named or (is_loopback(self.host) and not is_loopback(named["six"] or named["name"])):
            return Json({"error": "the Host header does not name this machine; use localhost"}, 403)
        origin = headers.get("origin", f"http://{host}").lower()
        foreign = origin not in (f"http://{host}", f"https://{host}")
        foreign |= headers.get("sec-fetch-site", "none") not in ("none", "same-origin")
        follows_link = (method, path, headers.get("sec-fetch-mode")) == ("GET", "/", "navigate")
        if foreign and not follows_link:
            return Json({"error": "requests from other sites are refused"}, 403)
        # The page and its files hold no data, and must load in order to ask for the token.
        if self.token and path != "/" and not path.startswith("/static/"):
            scheme, _, given = headers.get("authorization", "").partition(" ")
            if scheme.lower() != "bearer" or not hmac.compare_digest(given.encode(), self.token.encode()):
                cause = "the token is missing or wrong; send the header `Authorization: Bearer TOKEN`"
                return Json({"error": cause}, 401, {"WWW-Authenticate": "Bearer"})
        return None


class Guard:
    """Applies an `Access` to every request, and the safety headers to every answer."""

    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app, self._access = app, access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        headers = Headers(scope=scope)
        exchange = _Exchange(headers, receive, send)
        answer = self._access.refusal(scope["method"], scope["path"], headers) or self._app
        try:
            await answer(scope, exchange.receive, exchange.send)
        except asyncio.CancelledError:
            if not exchange.answered:
                exchange.unread = False
                await Json({"error": "the server is stopping"}, 503)(scope, receive, exchange.send)


class _Exchange:
    """One request and its answer.

    An answer that comes before the end of an upload is sent at once, but the connection lingers: closing
    it on a client that is still writing would show that client a reset instead.
    """

    def __init__(self, headers: Headers, receive: Receive, send: Send) -> None:
        self._receive, self._send = receive, send
        self.unread = headers.get("content-length", "0") != "0" or "transfer-encoding" in headers
        self.answered = False

    async def receive(self) -> Message:
        message = await self._receive()
        self.unread = message.get("more_body", False)
        return message

    async def send(self, message: Message) -> None:
        if message["type"] == "http.response.start":
            self.answered = True
            closing = {"Connection": "close"} if self.unread else {}
            MutableHeaders(scope=message).update(SAFETY_HEADERS | closing)
        elif self.unread and not message.get("more_body"):
            await self._send({**message, "more_body": True})
            with suppress(TimeoutError):
                async with asyncio.timeout(LINGER_SECONDS):
                    while self.unread:
                        await self.receive()
            message = {"type": "http.response.body"}
        await self._send(message)
