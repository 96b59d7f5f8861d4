"""The bench as one camera in one mode has it."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from instruments.roles import Camera, CameraInfo, name_of
from procedures.acquisition.bench import Bench, Result
from procedures.acquisition.events import Event, Noticed
from procedures.findings import Code
from procedures.planning.bench_spec import Part

log = logging.getLogger(__name__)


class PartBench:
    """Its calls go to its own camera, and its events name its part."""

    def __init__(self, whole: Bench, part: Part) -> None:
        self.whole, self.part, self.clock = whole, part, whole.clock
        self.spec = whole.spec.seen_by(part)
        self.name = name_of("camera", part.place)
        camera = whole.instruments[self.name]
        assert isinstance(camera, Camera)
        self.camera = camera
        whole.parts[part] = None

    @property
    def camera_info(self) -> CameraInfo:
        """As it was when the camera was first in this part's mode."""
        return self.whole.camera_info(self.name, self.part.mode)

    @property
    def failure(self) -> Exception | None:
        """The error that has ended this part, if one has."""
        return self.whole.parts[self.part]

    def emit(self, event: Event) -> None:
        """Tell the listeners."""
        self.whole.emit(replace(event, part=self.part.path or None))

    def attempt(self, action: Callable[[], Result]) -> Result:
        """Do something with the camera that is safe to repeat."""
        return self.whole.attempt(self.name, action)

    def command(self, action: Callable[[], Result]) -> Result:
        """Make a setting of the camera, and make it again after any reconnection."""
        return self.whole.command(self.name, action)

    def enter_mode(self) -> bool:
        """Says whether the camera was in another."""
        return self.whole.enter_mode(self.name, self.part.mode)

    @contextmanager
    def failing_alone(self) -> Iterator[None]:
        """An error in the block ends only this part, unless it is the bench's or none is left."""
        whole = self.whole
        try:
            yield
        except Exception as error:
            if whole.shared_fault is not None or error is self.clock.stop:
                raise
            is_first = self.failure is None
            whole.parts[self.part] = self.failure or error
            if all(whole.parts.values()):
                raise
            if is_first:
                log.debug("%s ended early", self.part.path, exc_info=True)
                self.emit(Noticed(f"Stopped, while the others go on: {error}", Code.ENDED_EARLY))
