"""Keep other sites and other people away from a page."""

import hmac
import re

from aiohttp import web
from aiohttp.typedefs import Handler

from rpeak.web.site import Site, is_address, is_loopback

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_HOST = re.compile(r"(?:\[(?P<ipv6>[0-9a-f:.]+)\]|(?P<name>[a-z0-9._-]+))(?::\d+)?")
_COOKIE_LIFE_S = 30 * 24 * 3600


def protect(app: web.Application, site: Site) -> None:
    """Check every request's Host, Origin and token, and harden every response."""
    # Browsers share cookies between ports, so two pages on one machine need two names.
    cookie = f"rpeak-token-{site.port}"

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        _check_host(request, site)
        _check_origin(request)
        if site.token is None:
            return await handler(request)
        _check_token(request, site.token, cookie)
        response = await handler(request)
        if request.path == "/":
            response.set_cookie(
                cookie, site.token, max_age=_COOKIE_LIFE_S, httponly=True, samesite="Lax"
            )
        return response

    async def harden(_request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(HEADERS)

    app.middlewares.insert(0, check)
    app.on_response_prepare.append(harden)


def _check_host(request: web.Request, site: Site) -> None:
    """Refuse a foreign name, which is how a site that rebinds its DNS to us would arrive."""
    match = _HOST.fullmatch(request.headers.get("Host", "").lower())
    host = (match["ipv6"] or match["name"]) if match else ""
    # Behind a port mapping we cannot know our own address, and an address cannot be rebound.
    if is_loopback(host) or host in site.host_names or (is_address(host) and not site.is_loopback):
        return
    raise web.HTTPForbidden(text="Foreign Host; use the printed address, or see --allow-host.\n")


def _check_origin(request: web.Request) -> None:
    origin = request.headers.get("Origin")
    host = request.host.lower()
    if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
        raise web.HTTPForbidden(text="Foreign Origin; only the page itself may call this.\n")


def _check_token(request: web.Request, token: str, cookie: str) -> None:
    offers = (
        request.query.get("token", ""),
        request.cookies.get(cookie, ""),
        request.headers.get("Authorization", "").removeprefix("Bearer "),
    )
    if not any(offer.isascii() and hmac.compare_digest(offer, token) for offer in offers):
        raise web.HTTPUnauthorized(
            text="This page needs its token; add ?token=... to the address.\n",
            headers={"WWW-Authenticate": "Bearer"},
        )
