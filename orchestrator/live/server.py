"""Serve one folder's page on loopback, to whoever has the token."""

import asyncio
import hmac
import json
import re
import secrets
import time
import traceback
from importlib import resources
from pathlib import Path
from typing import Any

from bokeh.settings import settings
from tornado.httpserver import HTTPServer
from tornado.iostream import StreamClosedError
from tornado.netutil import bind_sockets
from tornado.web import Application, HTTPError, RequestHandler

from lossympc_core.errors import InputError, LossyMPCError
from orchestrator.live.follower import Follower, change

# Any port, so that an SSH tunnel may use another. A name that a stranger points here fails.
OUR_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d+)?")
MAX_REQUEST_BYTES = 2**16
# A page that has asked within this many seconds is open, and gets as long to fetch the ending.
OPEN_SECONDS = 2.0
TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
HEADERS = {
    # BokehJS styles its elements inline.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; "
    "style-src 'self' 'unsafe-inline'; img-src data:; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Site:
    """Listens from the moment that it is made. Every path starts with the token."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.follower = folder, Follower(folder)
        self.token = secrets.token_hex(24)
        page, bokeh = resources.files(__package__) / "page", Path(settings.bokehjs_path()) / "js"
        self.files = {name: page / name for name in ("index.html", "page.css", "page.js")}
        self.files |= {name: bokeh / name for name in ("bokeh.min.js", "bokeh-api.min.js")}
        self.visited = asyncio.Event()
        self._asked_at, self._told = -OPEN_SECONDS, asyncio.Event()
        # Tornado's own log would show the paths.
        app = Application([(r".*", _Handler, {"site": self})], log_function=lambda handler: None)
        sockets = bind_sockets(0, "127.0.0.1")
        HTTPServer(app, max_body_size=MAX_REQUEST_BYTES).add_sockets(sockets)
        self.url = f"http://127.0.0.1:{sockets[0].getsockname()[1]}/{self.token}/"

    async def send_picture(self, handler: RequestHandler) -> None:
        """Answer a page with the run as it is now."""
        self._asked_at, told = time.monotonic(), self._told
        await handler.finish(self.follower.picture())
        self.visited.set()
        told.set()

    async def last_picture(self) -> None:
        """Give a page that is open the time to fetch one more."""
        if time.monotonic() - self._asked_at < OPEN_SECONDS:
            self._told = asyncio.Event()
            await asyncio.wait([asyncio.create_task(self._told.wait())], timeout=OPEN_SECONDS)


class _Handler(RequestHandler):
    def initialize(self, site: Site) -> None:
        self._site = site

    def set_default_headers(self) -> None:
        for name, value in HEADERS.items():
            self.set_header(name, value)

    def prepare(self) -> None:
        """The one gate, which every request passes before anything is read."""
        request = self.request
        token, slash, self._name = request.path[1:].partition("/")
        host, origin = request.headers.get("Host", ""), request.headers.get("Origin")
        # Browsers name the origin of every POST, but not of a GET from the page itself.
        ours = origin == f"http://{host}" or (origin is None and request.method == "GET")
        known = hmac.compare_digest(token.encode(), self._site.token.encode())
        if not (known and ours and OUR_HOST.fullmatch(host)):
            raise HTTPError(403)
        if not slash:
            self.redirect(f"/{token}/")

    async def get(self) -> None:
        if self._name == "picture":
            return await self._site.send_picture(self)
        if (file := self._site.files.get(self._name or "index.html")) is None:
            raise HTTPError(404)
        self.set_header("Content-Type", f"{TYPES[Path(file.name).suffix]}; charset=utf-8")
        self.write(file.read_bytes())

    async def post(self) -> None:
        if self._name not in ("loss", "reference"):
            raise HTTPError(404)
        try:
            asked = json.loads(self.request.body)
            value, link = asked["value"], asked.get("link")
        except (ValueError, KeyError, TypeError, RecursionError):
            raise HTTPError(400) from None
        if not (isinstance(value, str) and isinstance(link, str | None)):
            raise HTTPError(400)
        try:
            words = await asyncio.to_thread(change, self._site.folder, self._name, value, link)
        except InputError as error:
            self.set_status(422)
            words = f"Refused: {error.cause}. {error.remedy}."
        except LossyMPCError as error:
            self.set_status(409)
            words = f"Refused: {error}."
        self.write({"message": words})

    def write_error(self, status_code: int, **kwargs: Any) -> None:
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        words = "Open the whole address that lossympc printed." * (status_code == 403)
        self.finish(f"{status_code} {self._reason}. {words}")

    def log_exception(self, typ: Any, value: Any, tb: Any) -> None:
        """Tornado's own report of a fault would show the token."""
        if not isinstance(value, HTTPError | StreamClosedError):
            traceback.print_exception(value)
