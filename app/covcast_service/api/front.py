"""The layer before FastAPI: keys, size limits, ETags, metrics, and ready-made replies."""

import hashlib
import time

from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from covcast_service.api.guard import refusal
from covcast_service.api.live import Headers, Reply, Watcher
from covcast_service.api.metrics import Metrics
from covcast_service.settings import Settings

# A route sets this in the scope when its reply depends on the snapshot alone.
REUSABLE = "covcast.reusable"
_LARGEST_JSON = 8_000_000
_COMMON = [(b"cache-control", b"no-cache"), (b"x-content-type-options", b"nosniff")]


class Front:
    def __init__(
        self, app: ASGIApp, settings: Settings, watcher: Watcher, metrics: Metrics
    ) -> None:
        self._app, self._settings, self._watcher, self._metrics = app, settings, watcher, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        started, route, status = time.perf_counter(), "other", 500
        method, headers, snapshot = scope["method"], dict(scope["headers"]), self._watcher.snapshot
        key = (scope["path"], scope["query_string"], headers.get(b"accept", b""))
        try:
            if refused := refusal(method, scope["path"], headers, snapshot, self._settings):
                status = refused.status_code
                await refused(scope, receive, send)
                return
            if method != "GET" or snapshot is None or not (reply := snapshot.replies.get(key)):
                status, reply = await self._ask(scope, self._limited(scope, headers, receive))
                if snapshot is not None and status == 200 and scope.get(REUSABLE):
                    snapshot.keep(key, reply)
            else:
                status = 200
            route, sent, body = reply.route, reply.headers, reply.body
            if reply.etag and reply.etag in headers.get(b"if-none-match", b""):
                status, body = 304, b""
                sent = [header for header in sent if not header[0].startswith(b"content-")]
            await send({"type": "http.response.start", "status": status, "headers": sent})
            await send({"type": "http.response.body", "body": body})
        finally:
            self._metrics.observe(route, status, time.perf_counter() - started)

    async def _ask(self, scope: Scope, receive: Receive) -> tuple[int, Reply]:
        messages: list[Message] = []

        async def collect(message: Message) -> None:
            messages.append(message)

        await self._app(scope, receive, collect)
        start, *parts = messages
        body, etag = b"".join(part.get("body", b"") for part in parts), b""
        headers: Headers = [*start["headers"], *_COMMON]
        if scope["method"] == "GET" and start["status"] == 200:
            etag = b'"%s"' % hashlib.sha256(body).hexdigest()[:32].encode()
            headers.append((b"etag", etag))
        return start["status"], Reply(
            getattr(scope.get("route"), "path", "other"), etag, headers, body
        )

    def _limited(self, scope: Scope, headers: dict[bytes, bytes], receive: Receive) -> Receive:
        most = (
            self._settings.max_bytes if scope["path"].endswith("/observations") else _LARGEST_JSON
        )
        declared, seen = int(headers.get(b"content-length", b"0")), 0

        async def counted() -> Message:
            nonlocal seen
            message = {} if declared > most else await receive()
            seen += len(message.get("body", b""))
            if max(declared, seen) > most:
                raise HTTPException(413, f"The body is larger than the limit of {most:,} bytes.")
            return message

        return counted
