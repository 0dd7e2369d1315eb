"""The sink that serves the page from a thread."""

import asyncio
import errno
import ipaddress
import logging
import socket
import threading
from collections.abc import Coroutine
from typing import Any

from pipeline.errors import ArraylocError, import_extra
from sinks.web.access import trusted_names
from sinks.web.board import Board
from sinks.web.tiles import parse_tiles

# A stray non-HTTP client must not put tracebacks in the user's terminal.
_LOG = logging.getLogger(__name__)
_LOG.addHandler(logging.NullHandler())


class WebSink:
    """Serves `url` until closed. Port 0 takes a free one."""

    def __init__(self, host: str, port: int, tiles_url: str | None = None) -> None:
        web = import_extra("aiohttp.web", "web", "--web")
        import_extra("prometheus_client", "web", "--web")
        from sinks.web.server import FAREWELL_S, Server

        tiles = None if tiles_url is None else parse_tiles(tiles_url)
        listener = _listen(host, port)
        address, port = listener.getsockname()[:2]
        self.url = _url(host, address, port)
        self._board = Board(tiles=tiles)
        names, tile_origin = trusted_names(host, address), tiles.origin if tiles else None
        application = Server(self._board, names, tile_origin).application()
        self._runner = web.AppRunner(
            application, access_log=None, logger=_LOG, shutdown_timeout=FAREWELL_S
        )
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="web", daemon=True)
        self._thread.start()
        self._complete(self._runner.setup())
        self._complete(web.SockSite(self._runner, listener).start())

    def handle(self, message: dict[str, Any]) -> None:
        self._board.add(message)

    def close(self) -> None:
        if self._loop.is_closed():
            return
        self._complete(self._runner.cleanup())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def _complete(self, coroutine: Coroutine[Any, Any, None]) -> None:
        asyncio.run_coroutine_threadsafe(coroutine, self._loop).result()


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except (OSError, OverflowError, TypeError) as error:
        if isinstance(error, OSError) and error.errno == errno.EADDRINUSE:
            raise ArraylocError(
                f"Port {port} on {host} is already in use. Give --web another port."
            ) from error
        raise ArraylocError(
            f"Cannot serve the page on {host}:{port}: {error}. Give --web a port from 1024 to "
            "65535, alone or after one of this machine's addresses."
        ) from error


def _url(host: str, address: str, port: int) -> str:
    if ipaddress.ip_address(address).is_unspecified:
        host = "::1" if ":" in address else "127.0.0.1"
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
