"""The routes that are for watching: Prometheus's, and the page's."""

import asyncio

from aiohttp import web

from nearflow.services.http.errors import document
from nearflow.services.http.overload import WorkQueue, dropped_on_hangup
from nearflow.services.monitoring.gauges import Gauges
from nearflow.services.monitoring.precision import PrecisionGauge
from nearflow.services.runtime import Runtime

TEXT_FORMAT = "text/plain; version=0.0.4; charset=utf-8"


class MonitoringRoutes:
    def __init__(self, runtime: Runtime, min_precision: float | None) -> None:
        """With `min_precision`, pages are sampled for as long as the application runs."""
        self._precision = PrecisionGauge(runtime, min_precision or 0.0)
        self._gauges = Gauges(runtime, self._precision)
        self._flow = WorkQueue("flow", 2)
        if min_precision is not None and "scoreacct" in runtime.role_names:
            self._precision.start()

    def install(self, application: web.Application) -> None:
        application.add_routes([web.get("/metrics", self.metrics), web.get("/v1/flow", self.flow)])
        application.on_cleanup.append(lambda _: asyncio.to_thread(self._precision.close))
        application.on_cleanup.append(self._flow.close)

    async def metrics(self, request: web.Request) -> web.Response:
        body = await asyncio.to_thread(self._gauges.exposition)
        return web.Response(body=body, headers={"Content-Type": TEXT_FORMAT})

    async def flow(self, request: web.Request) -> web.Response:
        with dropped_on_hangup(request):
            return document(await self._flow.serve(self._gauges.flow))
