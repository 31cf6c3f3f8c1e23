"""Serve one page with its assets until Ctrl-C or SIGTERM."""

import logging
import threading
import webbrowser
from pathlib import Path

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler

from rpeak.web.protections import protect
from rpeak.web.site import Site
from streamer.errors import InputError

SHARED_ASSETS = Path(__file__).parent / "static"
_SHUTDOWN_TIMEOUT_S = 2

log = logging.getLogger(__name__)


def create_app(assets: Path, max_request_bytes: int = 2**20) -> web.Application:
    """An app with `assets/index.html` at `/`, `assets` at `/static/`, and `/shared/`."""

    async def index(_request: web.Request) -> web.FileResponse:
        return web.FileResponse(assets / "index.html")

    app = web.Application(middlewares=[_report_mistakes], client_max_size=max_request_bytes)
    app.router.add_get("/", index)
    app.router.add_static("/static", assets)
    app.router.add_static("/shared", SHARED_ASSETS)
    return app


def serve(app: web.Application, site: Site, title: str, fragment: str = "") -> None:
    """Protect the app and run it. One line with the address says when it is ready."""

    def announce(_banner: str) -> None:
        url = site.url + fragment
        log.info("%s ready at %s", title, url)
        if site.opens_browser:
            # A text-mode browser would hold the calling thread until it quits.
            threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()

    protect(app, site)
    # Windows' event loop logs each connection that a closing tab resets.
    for name in ("aiohttp.server", "asyncio"):
        logging.getLogger(name).addFilter(_is_our_fault)
    web.run_app(
        app,
        sock=site.listener,
        print=announce,
        access_log=None,
        shutdown_timeout=_SHUTDOWN_TIMEOUT_S,
    )


@web.middleware
async def _report_mistakes(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except InputError as error:
        raise web.HTTPBadRequest(text=str(error)) from error


def _is_our_fault(record: logging.LogRecord) -> bool:
    """A visitor who speaks bad HTTP, or leaves early, is not worth a traceback."""
    error = record.exc_info[1] if record.exc_info else None
    return not isinstance(error, HttpProcessingError | ConnectionError)
