"""The radiance that leaves the blackbody."""

from collections.abc import Callable

from instruments.planck import Spectrum
from instruments.quantities import ASSUMED_ROOM_C
from procedures.analysis.evidence import Evidence, Notes, Unmeasurable
from procedures.captures import Capture
from procedures.recipe.sections import Radiometry

_LONG_WAVE_UM = (8.0, 14.0)


class GreySource:
    """A source gives ε·L(T) + (1 − ε)·L(T_ambient)."""

    def __init__(
        self,
        spectrum: Spectrum | None,
        section: Radiometry | None,
        evidence: Evidence,
        notes: Notes,
    ) -> None:
        if spectrum is None:
            raise Unmeasurable("the camera's band is not known")
        self.spectrum, self._notes = spectrum, notes
        self.emissivity = (section.emissivity if section else None) or evidence.setup.emissivity
        stated = section.ambient if section else None
        self._room_c = evidence.setup.room_c if stated is None else stated

    def reflected(self, capture: Capture) -> float:
        """(1 − ε)·L(T_ambient)."""
        ambient_c = self._room_c if capture.chamber_c is None else capture.chamber_c
        if ambient_c is None:
            ambient_c = ASSUMED_ROOM_C
            if self.emissivity < 1:
                self._notes.warn(
                    f"The room that the blackbody reflects is taken as {ambient_c:g} °C. "
                    "State it as radiometry.ambient.",
                    about=(),
                )
        return (1 - self.emissivity) * float(self.spectrum.radiance(ambient_c))

    def radiance(self, capture: Capture) -> float:
        """What left the source during a capture."""
        if capture.blackbody_c is None:
            raise Unmeasurable(f"the blackbody temperature of {capture} is not known")
        own = float(self.spectrum.radiance(capture.blackbody_c))
        return self.emissivity * own + self.reflected(capture)


def radiance_for_tables(
    spectrum: Spectrum | None, section: Radiometry | None, evidence: Evidence, notes: Notes
) -> Callable[[Capture], float]:
    """A table's evenness hardly depends on the band, so a microbolometer's may stand in."""
    source = GreySource(spectrum or Spectrum.of_band(_LONG_WAVE_UM), section, evidence, notes)

    def radiance(capture: Capture) -> float:
        if spectrum is None:
            notes.warn("The camera's band is not stated, and is taken to be 8 to 14 µm.")
        return source.radiance(capture)

    return radiance
