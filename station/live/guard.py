"""What keeps other web sites, and other users of this computer, away from the bench."""

import re
import secrets
from collections.abc import Container
from dataclasses import dataclass

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

# Any port, since an SSH tunnel may have another at its far end.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:[0-9]{1,5})?")
_HEADERS = {
    # The report inherits this policy when the page opens it, and its styles are inline.
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
        "connect-src 'self'; img-src data:; base-uri 'none'; "
        "form-action 'none'; frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


@dataclass(frozen=True)
class Guard:
    """Checks every request. All paths but `open_paths` need the token."""

    app: ASGIApp
    token: str
    open_paths: Container[str]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        refusal = self._refusal(Request(scope))
        respond = PlainTextResponse(refusal, 403) if refusal else self.app
        await respond(scope, receive, send_with_headers)

    def _refusal(self, request: Request) -> str | None:
        host = request.headers.get("host", "")
        if not _OWN_HOST.fullmatch(host):
            return "Refused: the Host must be 127.0.0.1 or localhost."
        if any(origin != f"http://{host}" for origin in request.headers.getlist("origin")):
            return "Refused: the request has a foreign Origin."
        if request.scope["path"] in self.open_paths:
            return None
        given = request.query_params.get("token", "")
        if not secrets.compare_digest(given.encode(), self.token.encode()):
            return "Refused: this needs the token in the address that the station printed."
        return None
