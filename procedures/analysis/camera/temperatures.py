"""The temperatures of a session, its own or the camera's, with what they can be traced to."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass

from procedures.analysis.bad_pixels.pixel_map import PixelMap
from procedures.analysis.camera.indication import measure_indication
from procedures.analysis.camera.spot import section_of
from procedures.analysis.camera.uncertainty import (
    budget_notes,
    certificate_findings,
    with_uncertainties,
)
from procedures.analysis.evidence import Notes, region_of
from procedures.analysis.source import GreySource
from procedures.figures import IndicationFigures, RadiometryFigures
from procedures.findings import INDICATION, RADIOMETRY, Code, Finding
from procedures.recipe.model import Recipe
from procedures.summary import Decision, Provenance


@dataclass(frozen=True)
class TemperatureFigures:
    """Each is a field of the summary."""

    radiometry: RadiometryFigures | None
    indication: IndicationFigures | None
    decision: Decision


def measure_temperatures(
    recipe: Recipe,
    found: PixelMap,
    radiometry: RadiometryFigures | None,
    source: GreySource,
    provenance: Provenance,
) -> tuple[TemperatureFigures, Notes]:
    """The errors of indication, and the uncertainties of those and of the radiometry."""
    setup, notes = found.evidence.setup, Notes()
    captures = {number: seen.capture for number, seen in found.survey.captures.items()}
    indication, findings = notes.if_asked(
        INDICATION,
        "The errors of indication",
        section_of(recipe, setup),
        lambda section: measure_indication(section, found, region_of(recipe, setup), source),
    ) or (None, [])
    notes.findings += [*findings, *(_own_emissivity(provenance.camera) if indication else ())]
    if not setup.scale_k:
        notes.null([INDICATION], "the camera's pixel_values are not stated to be temperatures")
    radiometry = radiometry and with_uncertainties(radiometry, captures, source)
    today = (provenance.bench and provenance.bench.measured_on) or provenance.created[:10]
    for about, figures in ((RADIOMETRY, radiometry), (INDICATION, indication)):
        if figures:
            own = [captures[point.capture] for point in figures.points]
            notes.findings += certificate_findings(own, source, today, about)
            budgets = [point.budget for point in figures.points]
            notes += budget_notes(budgets, about, recipe.decision == "guarded")
    return TemperatureFigures(radiometry, indication, recipe.decision), notes


def _own_emissivity(camera: Mapping[str, str]) -> Iterator[Finding]:
    with suppress(KeyError, ValueError):
        if round(float(camera["emissivity"]), 3) != 1:
            yield Finding.of(
                Code.CAMERA_EMISSIVITY,
                f"The camera is set to an emissivity of {camera['emissivity']}, so it is not meant "
                "to read the source's apparent temperature.",
                [INDICATION],
            )
