"""The monitor's routes: the page, its WebSocket, and the CSV download."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from pathlib import Path

from aiohttp import WSCloseCode, WSMsgType, web

from rpeak.web.monitor.beats_csv import csv_pieces
from rpeak.web.monitor.board import Board
from rpeak.web.monitor.listener import Listener
from rpeak.web.monitor.tab import Tab
from rpeak.web.server import create_app
from streamer.client.feed import Feed
from streamer.wire import BadMessage

UPDATE_EVERY_S = 0.05
SEND_TIMEOUT_S = 10.0
MAX_TABS = 64
_MAX_REQUEST_BYTES = 2**16

_LISTENER = web.AppKey("listener", Listener)
_CONNECTIONS = web.AppKey("connections", dict[Tab, web.Request])


def create_monitor(feed: Feed, source: str) -> web.Application:
    app = create_app(Path(__file__).parent / "static")
    app[_LISTENER] = Listener(feed, Board(source))
    app[_CONNECTIONS] = {}
    app.router.add_get("/live", _serve_tab)
    app.router.add_get("/beats.csv", _download_beats)
    app.cleanup_ctx.append(_listening)
    app.on_shutdown.append(_hang_up_on_all)
    return app


async def _listening(app: web.Application) -> AsyncIterator[None]:
    task = asyncio.create_task(app[_LISTENER].listen())
    task.add_done_callback(_stop_on_failure)
    yield
    task.cancel()
    with suppress(asyncio.CancelledError):
        await task


def _stop_on_failure(task: asyncio.Task[None]) -> None:
    """A refused key, say, ends the command. `_listening` then raises the cause."""
    if not task.cancelled():
        raise web.GracefulExit


async def _serve_tab(request: web.Request) -> web.WebSocketResponse:
    listener, connections = request.app[_LISTENER], request.app[_CONNECTIONS]
    if len(connections) >= MAX_TABS:
        raise web.HTTPServiceUnavailable(text=f"{MAX_TABS} tabs are open already; close one.\n")
    socket = web.WebSocketResponse(compress=False, max_msg_size=_MAX_REQUEST_BYTES)
    await socket.prepare(request)
    tab = Tab(listener.board)
    connections[tab] = request
    sender = asyncio.create_task(_send_updates(request, socket, tab))
    try:
        async for message in socket:
            if message.type is WSMsgType.TEXT:
                tab.watch(message.data)
                listener.subscribe_for(connections)
    except BadMessage as error:
        await socket.close(code=WSCloseCode.POLICY_VIOLATION, message=str(error).encode())
    finally:
        sender.cancel()
        del connections[tab]
        listener.subscribe_for(connections)
    return socket


async def _send_updates(request: web.Request, socket: web.WebSocketResponse, tab: Tab) -> None:
    try:
        while True:
            now = time.perf_counter()
            if update := tab.update(now):
                # The clock lets the page notice that it is reading old news.
                async with asyncio.timeout(SEND_TIMEOUT_S):
                    await socket.send_json(update | {"clock_s": now})
            await asyncio.sleep(UPDATE_EVERY_S)
    except (TimeoutError, ConnectionError):
        _hang_up(request)


async def _download_beats(request: web.Request) -> web.StreamResponse:
    stream = request.app[_LISTENER].board.streams.get(request.query.get("stream", ""))
    if stream is None:
        raise web.HTTPNotFound(text="No such stream; ask for beats.csv?stream=NAME.\n")
    response = web.StreamResponse(
        headers={
            "Content-Type": "text/csv; charset=utf-8",
            "Content-Disposition": f'attachment; filename="{stream.name}-beats.csv"',
        }
    )
    await response.prepare(request)
    for piece in csv_pieces(stream):
        await response.write(piece.encode())
        await asyncio.sleep(0)
    return response


async def _hang_up_on_all(app: web.Application) -> None:
    for request in app[_CONNECTIONS].values():
        _hang_up(request)


def _hang_up(request: web.Request) -> None:
    """No closing handshake: it would wait for a tab that does not read."""
    if request.transport is not None:
        request.transport.abort()
