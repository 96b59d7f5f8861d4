"""What is around the blackbody, and the radiance that leaves it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Self

from instruments.planck import LONG_WAVE_UM, Spectrum
from instruments.quantities import ASSUMED_ROOM_C
from procedures.analysis.evidence import Evidence, Unmeasurable
from procedures.arrays import span
from procedures.blackbody import Blackbody
from procedures.captures import Capture
from procedures.findings import INDICATION, RADIOMETRY, Code, Finding
from procedures.recipe.model import Recipe

_WIDE_SWEEP_K = 5.0
"""Over less, what the source reflects changes by little more than its own stability."""
_NEWTON_STEPS = 8


class Surroundings:
    """The air that the blackbody reflects, and loses heat to."""

    def __init__(self, recipe: Recipe, evidence: Evidence) -> None:
        stated_c = recipe.radiometry.ambient if recipe.radiometry else None
        self._room_c = evidence.setup.room_c if stated_c is None else stated_c
        self._in_chamber = recipe.source_in_chamber
        self._is_stated = "source_in_chamber" in recipe.model_fields_set
        sweeps = [span(capture.chamber_c for capture in evidence.captures)]
        if any(method.follows_the_camera for method in recipe.tables.values()):
            sweeps.append(span(capture.measured.camera_c for capture in evidence.captures))
        self._it_matters = any(own and own[1] - own[0] > _WIDE_SWEEP_K for own in sweeps)

    def during(self, capture: Capture) -> float:
        """In °C."""
        if self._in_chamber and capture.chamber_c is not None:
            return capture.chamber_c
        return ASSUMED_ROOM_C if self._room_c is None else self._room_c

    def assumptions(self, captures: Iterable[Capture], about: str) -> Iterator[Finding]:
        """What `during` has to assume for some captures."""
        in_the_chamber = {self._in_chamber and c.chamber_c is not None for c in captures}
        if True in in_the_chamber and self._it_matters and not self._is_stated:
            yield Finding.of(
                Code.ROOM_ASSUMED,
                "The blackbody is taken to stand in the chamber. If it stands outside, its "
                "radiance is misjudged by an amount that no check shows. Say which, with "
                "source_in_chamber in the recipe.",
                [about],
            )
        if False in in_the_chamber and self._in_chamber and self._it_matters:
            yield Finding.of(
                Code.ROOM_ASSUMED,
                "The blackbody is taken to stand in the room, since captures have no chamber "
                "temperature. If it stands in the chamber, give each its `chamber`; if not, say "
                "source_in_chamber: false in the recipe.",
                [about],
            )
        if False in in_the_chamber and self._room_c is None:
            yield Finding.of(
                Code.ROOM_ASSUMED,
                f"The room around the blackbody is taken as {ASSUMED_ROOM_C:g} °C. "
                "State it as the bench's room.temperature, the manifest's ambient, or "
                "radiometry.ambient.",
                [about if about == INDICATION else RADIOMETRY],
            )


class GreySource:
    """A source gives ε·L(T) + (1 − ε)·L(T_ambient).

    Neither a table's evenness nor an apparent temperature depends much on the camera's band. So
    where that is not known, a microbolometer's stands in.
    """

    def __init__(self, spectrum: Spectrum | None, recipe: Recipe, evidence: Evidence) -> None:
        self.has_band = spectrum is not None
        self.spectrum = spectrum or Spectrum.of_band(LONG_WAVE_UM)
        self._around = Surroundings(recipe, evidence)
        self._setup = evidence.setup
        self._stated = recipe.radiometry.emissivity if recipe.radiometry else None

    def stated_emissivity(self, capture: Capture) -> float | None:
        """The recipe's, or else that of the blackbody which the capture saw."""
        return self._stated or self.blackbody(capture).emissivity

    def blackbody(self, capture: Capture) -> Blackbody:
        """The one that a capture saw."""
        return self._setup.blackbody_of(capture)

    def readings_c(self, capture: Capture) -> tuple[float | None, float | None]:
        """Before and after its stack: of the probe if one is named, and else of the blackbody."""
        read = capture.measured
        if self.blackbody(capture).probe:
            return read.probe_before_c, read.probe_after_c
        return read.blackbody_before_c, read.blackbody_after_c

    def _reading_c(self, capture: Capture) -> float:
        before_c, after_c = self.readings_c(capture)
        if before_c is not None and after_c is not None:
            return (before_c + after_c) / 2
        if capture.blackbody_c is None or self.blackbody(capture).probe:
            raise Unmeasurable(f"the blackbody temperature of {capture} is not known")
        return capture.blackbody_c

    def is_covered(self, capture: Capture) -> bool:
        """Whether a certificate covers its reading."""
        certificate = self.blackbody(capture).certificate
        return certificate is not None and certificate.covers(self._reading_c(capture))

    def temperature_c(self, capture: Capture) -> float:
        """The reading, plus its certificate's correction."""
        reading_c, certificate = self._reading_c(capture), self.blackbody(capture).certificate
        return reading_c + (certificate.correction_k(reading_c) if certificate else 0.0)

    def around_c(self, capture: Capture) -> float:
        """The temperature of what the blackbody reflects."""
        return self._around.during(capture)

    def emissivity(self, capture: Capture) -> float:
        """One that is not stated is taken to be 1."""
        return self.stated_emissivity(capture) or 1.0

    def on_one_scale(self, captures: Sequence[Capture]) -> Sequence[Capture]:
        """With their apparent temperatures, if they saw blackbodies that read unlike."""
        seen = [capture for capture in captures if capture.blackbody_c is not None]
        if len({(self.emissivity(c), self.blackbody(c).certificate) for c in seen}) < 2:
            return captures
        apparent_c = {capture.id: self.apparent_c(capture) for capture in seen}
        return [replace(capture, apparent_c=apparent_c.get(capture.id)) for capture in captures]

    def in_its_band(self) -> Self:
        """For figures that depend on the band. Raises Unmeasurable without it."""
        if not self.has_band:
            raise Unmeasurable("the camera's band is not known")
        return self

    def reflected(self, capture: Capture) -> float:
        """(1 − ε)·L(T_ambient)."""
        if (emissivity := self.emissivity(capture)) == 1:
            return 0.0
        return (1 - emissivity) * float(self.spectrum.radiance(self._around.during(capture)))

    def radiance(self, capture: Capture) -> float:
        """What left the source during a capture."""
        own = float(self.spectrum.radiance(self.temperature_c(capture)))
        return self.emissivity(capture) * own + self.reflected(capture)

    def apparent_c(self, capture: Capture) -> float:
        """The temperature of a perfect blackbody with that radiance, by Newton's method."""
        radiance, at_c = self.radiance(capture), self.temperature_c(capture)
        for _ in range(0 if self.emissivity(capture) == 1 else _NEWTON_STEPS):
            at_c += (radiance - float(self.spectrum.radiance(at_c))) / self.spectrum.slope(at_c)
        return at_c

    def assumptions(self, captures: Iterable[Capture], about: str) -> Iterator[Finding]:
        """What `radiance` has to assume for some captures."""
        grey = [capture for capture in captures if self.emissivity(capture) != 1]
        return self._around.assumptions(grey, about)

    def assumed(self, captures: Sequence[Capture], about: str) -> Iterator[Finding]:
        """All that must be assumed for their temperatures, the emissivity and the band too."""
        yield from self.assumptions(captures, about)
        if not all(map(self.stated_emissivity, captures)):
            message = "The source's emissivity is not stated, and is taken to be 1."
            yield Finding.of(Code.EMISSIVITY_ASSUMED, message, [about])
        if any(self.emissivity(capture) < 1 for capture in captures):
            yield from self.band_assumed(about)

    def band_assumed(self, about: str) -> Iterator[Finding]:
        """For whatever depends on the band, if a microbolometer's stands in."""
        if not self.has_band:
            message = "The camera's band is not stated, and is taken to be 8 to 14 µm."
            yield Finding.of(Code.BAND_ASSUMED, message, [about])
