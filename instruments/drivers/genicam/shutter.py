"""The camera's internal flag as the bench's shutter. It has not met hardware."""

from typing import cast

from instruments.drivers.genicam.camera import GenicamCamera
from instruments.errors import InstrumentError
from instruments.quantities import Duration
from instruments.remote.camera import RemoteCamera
from instruments.roles import MoverSettings, Shutter
from instruments.settings import ShutterState


class CameraShutterSettings(MoverSettings):
    """The flag that the camera's profile describes."""

    travel_time: Duration = 0.5
    """Waited out after the camera reports the new position, which it may do before arriving."""


class CameraShutter(Shutter):
    """Works through the bench's camera, which is connected first and closed last."""

    settings: CameraShutterSettings
    through = "camera"

    def connect(self) -> dict[str, str]:
        camera = self._camera()
        return {"model": camera.shutter_profile().feature if camera else "simulated flag"}

    def close(self) -> None:
        """There is nothing to release, because the link belongs to the camera."""

    def drive(self, state: ShutterState) -> None:
        if camera := self._camera():
            camera.move_shutter(state, self.settings.travel_time)
        else:
            self.clock.sleep(self.settings.travel_time)

    def _camera(self) -> GenicamCamera | None:
        """Return the camera, or None for a simulated one, which reads this shutter's `state`."""
        camera = self.context.peers.get("camera")
        if isinstance(camera, GenicamCamera):
            return camera
        if isinstance(camera, RemoteCamera) and issubclass(camera.driver, GenicamCamera):
            return cast(GenicamCamera, camera)
        if camera is not None and camera.simulated:
            return None
        raise InstrumentError(f"{self.label}: it needs a camera with the driver genicam")
