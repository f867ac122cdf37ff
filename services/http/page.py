"""The page at `/`, and its files. They hold no data, so they need no token."""

from importlib.resources import files
from pathlib import PurePath

import msgspec
from aiohttp import web

from nearflow.algorithms.motifs.patterns import PATTERNS

MEDIA_TYPES = {
    ".css": "text/css",
    ".html": "text/html",
    ".js": "text/javascript",
    ".json": "application/json",
    ".svg": "image/svg+xml",
}
POLICY = (
    "default-src 'none'",
    *(f"{kind}-src 'self'" for kind in ("script", "style", "img", "connect")),
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",  # The browser refuses to turn any text into markup.
)
HEADERS = {
    "Cache-Control": "no-cache",
    "Content-Security-Policy": "; ".join(POLICY),
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class PageRoutes:
    """Everything is read once, so no request names a path on the disk."""

    def __init__(self) -> None:
        self._files = {
            file.name: file.read_bytes()
            for file in (files(__package__) / "web").iterdir()
            if PurePath(file.name).suffix in MEDIA_TYPES
        }
        self._files["patterns.json"] = msgspec.json.encode(
            {pattern.key: pattern._asdict() for pattern in PATTERNS}
        )

    def install(self, application: web.Application) -> None:
        application.add_routes([web.get("/", self.file), web.get("/page/{name}", self.file)])

    async def file(self, request: web.Request) -> web.Response:
        name = request.match_info.get("name", "index.html")
        if name not in self._files:
            raise web.HTTPNotFound
        media_type = MEDIA_TYPES[PurePath(name).suffix]
        return web.Response(
            body=self._files[name], content_type=media_type, charset="utf-8", headers=HEADERS
        )
