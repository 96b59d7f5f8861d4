"""The Uniblitz VMM-D1 shutter driver. Not tried on hardware."""

from typing import Annotated

from pydantic import Field

from instruments.links import Dialect, LinkSettings, Wired
from instruments.quantities import Whole
from instruments.roles import MoverSettings, Shutter
from instruments.settings import ShutterState


class UniblitzSettings(LinkSettings, MoverSettings):
    """A Uniblitz VMM-D1."""

    unit_id: Annotated[Whole, Field(ge=0, le=7)] | None = None
    """The address of one driver in a chain. Without it, every driver on the line obeys."""


class Uniblitz(Wired, Shutter):
    """It never replies, so a move is waited out and cannot be confirmed."""

    settings: UniblitzSettings

    def dialect(self) -> Dialect:
        return Dialect(terminator=b"", binary=True)

    def identify(self) -> dict[str, str]:
        return {"model": "Uniblitz", "feedback": "none"}

    def drive(self, state: ShutterState) -> None:
        unit_id = self.settings.unit_id
        open_code = ord("@") if unit_id is None else 0x80 + 16 * unit_id
        self.link.write(bytes([open_code if state == "open" else open_code + 1]))
        self.clock.sleep(self.settings.travel_time)
