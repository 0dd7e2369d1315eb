"""The HTTP side: the page's files, its feed, the metrics and KrakenSDR's routes."""

import asyncio
import contextlib
from importlib.resources import files
from pathlib import PurePath

import msgspec
from aiohttp import WSCloseCode, WSMsgType, web
from aiohttp.typedefs import Handler
from prometheus_client import CollectorRegistry, generate_latest

from pipeline.errors import ArraylocError
from pipeline.parsing.quantities import parse_frequency
from sinks.web import kraken
from sinks.web.access import refusal, security_headers
from sinks.web.board import Board, Cursor
from sinks.web.metrics import BoardCollector

DISPLAY_INTERVAL_S = 0.1
FAREWELL_S = 0.5
MAX_BROWSERS = 64
MAX_REQUEST_BYTES = 2**14

# Spelt out because the system's own table may call a module text/plain, which browsers refuse.
_CONTENT_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"


class Server:
    def __init__(self, board: Board, trusted_names: set[str], tile_origin: str | None) -> None:
        self._headers = security_headers(tile_origin)
        self._board = board
        self._trusted_names = trusted_names
        self._files = {
            file.name: file.read_bytes()
            for file in (files("sinks.web") / "static").iterdir()
            if PurePath(file.name).suffix in _CONTENT_TYPES
        }
        self._registry = CollectorRegistry()
        self._registry.register(BoardCollector(board))
        self._browsers: dict[web.WebSocketResponse, Cursor] = {}

    def application(self) -> web.Application:
        application = web.Application(middlewares=[self._guard])
        application.add_routes(
            [
                web.get("/feed", self._feed),
                web.get("/metrics", self._metrics),
                web.get("/DOA_value.html", self._kraken),
                web.get("/doa.xml", self._kraken),
                web.get("/", self._file),
                web.get("/{name}", self._file),
            ]
        )
        application.on_response_prepare.append(self._add_headers)
        application.on_shutdown.append(self._say_farewell)
        return application

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if reason := refusal(request.headers, self._trusted_names):
            raise web.HTTPForbidden(text=reason)
        return await handler(request)

    async def _add_headers(self, request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(self._headers)

    async def _file(self, request: web.Request) -> web.Response:
        name = request.match_info.get("name", "index.html")
        if name not in self._files:
            raise web.HTTPNotFound
        content_type = _CONTENT_TYPES[PurePath(name).suffix]
        return web.Response(body=self._files[name], content_type=content_type, charset="utf-8")

    async def _metrics(self, request: web.Request) -> web.Response:
        return web.Response(
            body=generate_latest(self._registry), headers={"Content-Type": _METRICS_TYPE}
        )

    async def _kraken(self, request: web.Request) -> web.Response:
        try:
            wanted = request.query.get("frequency")
            frequency_hz = None if wanted is None else parse_frequency(wanted)
        except ArraylocError as error:
            raise web.HTTPBadRequest(text=str(error)) from error
        heard = self._board.heard(request.query.get("stream"), kraken.FRESH_S)
        if request.path == "/doa.xml":
            return web.Response(body=kraken.xml(*heard, frequency_hz), content_type="text/xml")
        # Whatever its name, it is no HTML, and a station's name must not be taken for markup.
        return web.Response(text=kraken.csv(*heard, frequency_hz), content_type="text/plain")

    async def _feed(self, request: web.Request) -> web.WebSocketResponse:
        """Answer each request, a stream's name or null, once.

        The page asks again when it has drawn the answer, so nothing queues for a slow browser.
        """
        if len(self._browsers) >= MAX_BROWSERS:
            raise web.HTTPServiceUnavailable(text=f"The limit is {MAX_BROWSERS} open pages.")
        browser = web.WebSocketResponse(
            heartbeat=30, max_msg_size=MAX_REQUEST_BYTES, compress=False
        )
        await browser.prepare(request)
        cursor = self._browsers[browser] = Cursor()
        try:
            with contextlib.suppress(ConnectionError, msgspec.DecodeError):
                async for message in browser:
                    if message.type != WSMsgType.TEXT:
                        break
                    cursor.wanted = msgspec.json.decode(message.data, type=str | None)
                    await self._send_news(browser, cursor)
                    await asyncio.sleep(DISPLAY_INTERVAL_S)
        finally:
            del self._browsers[browser]
        return browser

    async def _send_news(self, browser: web.WebSocketResponse, cursor: Cursor) -> None:
        await browser.send_str(msgspec.json.encode(self._board.news(cursor)).decode())

    async def _say_farewell(self, application: web.Application) -> None:
        """The stream's end comes just before the sink closes, and the page must learn of it."""

        async def dismiss(browser: web.WebSocketResponse, cursor: Cursor) -> None:
            with contextlib.suppress(ConnectionError, TimeoutError):
                async with asyncio.timeout(FAREWELL_S):
                    await self._send_news(browser, cursor)
                    await browser.close(code=WSCloseCode.GOING_AWAY)

        await asyncio.gather(*(dismiss(*pair) for pair in self._browsers.items()))
