"""The routes that are for watching: the health checks, Prometheus's, and the page's."""

import asyncio

from aiohttp import web

from nearflow.schemas.errors import Unavailable
from nearflow.services.http.errors import document
from nearflow.services.http.overload import WorkQueue, dropped_on_hangup
from nearflow.services.monitoring.gauges import Gauges
from nearflow.services.monitoring.precision import PrecisionGauge
from nearflow.services.monitoring.readiness import Readiness
from nearflow.services.runtime import Runtime

TEXT_FORMAT = "text/plain; version=0.0.4; charset=utf-8"


class MonitoringRoutes:
    def __init__(self, runtime: Runtime, readiness: Readiness, min_precision: float | None) -> None:
        """With `min_precision`, pages are sampled for as long as the application runs."""
        self._precision = PrecisionGauge(runtime, min_precision or 0.0)
        self._gauges = Gauges(runtime, readiness, self._precision)
        self._readiness = readiness
        self._flow = WorkQueue("flow", 2)
        if min_precision is not None and "scoreacct" in runtime.role_names:
            self._precision.start()

    def install(self, application: web.Application) -> None:
        application.add_routes([web.get("/metrics", self.metrics), web.get("/v1/flow", self.flow)])
        application.add_routes([web.get("/healthz", self.health), web.get("/readyz", self.ready)])
        application.on_response_prepare.append(self._part_while_draining)
        application.on_cleanup.append(lambda _: asyncio.to_thread(self._precision.close))
        application.on_cleanup.append(self._flow.close)

    async def health(self, request: web.Request) -> web.Response:
        return document({"status": "ok"})

    async def ready(self, request: web.Request) -> web.Response:
        if trouble := self._readiness.trouble():
            raise Unavailable(f"not ready: {trouble.reason}")
        return document({"status": "ready"})

    async def metrics(self, request: web.Request) -> web.Response:
        body = await asyncio.to_thread(self._gauges.exposition)
        return web.Response(body=body, headers={"Content-Type": TEXT_FORMAT})

    async def flow(self, request: web.Request) -> web.Response:
        with dropped_on_hangup(request):
            return document(await self._flow.serve(self._gauges.flow))

    async def _part_while_draining(self, _: web.Request, response: web.StreamResponse) -> None:
        """Have callers connect anew, so that a load balancer can send them elsewhere."""
        if self._readiness.is_draining:
            response.force_close()
            response.headers["Connection"] = "close"
