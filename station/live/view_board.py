"""The page of `station view`."""

import signal

from instruments.quantities import format_duration
from procedures.arrays import Array
from station.commands.view import FLATS, Viewer
from station.live.board import Board, Data


class ViewBoard(Board):
    """The live image, and the controls for it."""

    pace_s = 0.08

    def __init__(self, title: str, viewer: Viewer) -> None:
        super().__init__(title)
        self._viewer = viewer

    def act(self, name: str, value: str) -> None:
        if name == "integration_time":
            self._viewer.wish_integration_time(value)
        elif name == "flat" and value in FLATS:
            self._viewer.wish_flat(value)
        else:
            super().act(name, value)

    def _stop(self) -> None:
        self._viewer.bench.clock.request_stop(signal.SIGINT, "stopped by the operator")

    def _flat(self) -> Array | None:
        return self._viewer.flat

    def _details(self) -> Data:
        viewer, spec = self._viewer, self._viewer.own.spec
        time_s, limits = viewer.integration_time_s, spec.camera.limits
        return {
            "simulated": spec.simulated,
            "can_stop": True,
            "view": {
                "integration_time": time_s and format_duration(time_s),
                "adjustable": spec.camera.can_set_integration_time(),
                "limits": limits and [format_duration(limit_s) for limit_s in limits],
                "refusal": viewer.refusal,
                "flat": viewer.flat_from,
                "has_shutter": viewer.shutter is not None,
            },
        }
