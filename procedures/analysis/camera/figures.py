"""The camera's own figures, which no table enters."""

from dataclasses import dataclass

from procedures.analysis.bad_pixels.pixel_map import PixelMap
from procedures.analysis.camera.photon_transfer import measure_photon_transfer
from procedures.analysis.camera.response import response_spread_percent
from procedures.analysis.camera.response_curve import measure_response_curves
from procedures.analysis.camera.stray_radiation import measure_stray
from procedures.analysis.camera.uniformity import measure_uniformity
from procedures.analysis.captures.comparable import Comparable
from procedures.analysis.evidence import Notes, known, or_none
from procedures.analysis.source import GreySource
from procedures.figures import (
    NetdConditions,
    PhotonTransferFigures,
    ResponseCurve,
    StrayFigures,
    UniformityFigures,
)
from procedures.recipe.model import Recipe


@dataclass(frozen=True)
class CameraFigures:
    """Each is a field of the summary."""

    responsivity_spread_percent: float | None
    netd_conditions: NetdConditions | None
    uniformity: UniformityFigures
    response_curve: ResponseCurve | None
    time_curve: ResponseCurve | None
    photon_transfer: PhotonTransferFigures | None
    stray_radiation: StrayFigures | None


def measure_camera(
    recipe: Recipe, found: PixelMap, steady: Comparable, source: GreySource
) -> tuple[CameraFigures, Notes]:
    """What the session cannot give is None, with the reason in the notes."""
    evidence, survey, notes = found.evidence, found.survey, Notes()
    spread = notes.measured(
        "responsivity_spread_percent",
        lambda: response_spread_percent(known(found.response.levels), survey, found.good),
    )
    uniformity, of_uniformity = notes.if_asked(
        "uniformity",
        "PRNU and DSNU",
        recipe.uniformity,
        lambda section: measure_uniformity(section, evidence, survey),
    ) or (UniformityFigures(), Notes())
    within, spectrum = recipe.response.linear_within, source.spectrum if source.has_band else None
    curves = notes.measured(
        "response_curve",
        lambda: measure_response_curves(steady.evidence, steady.survey, spectrum, within),
    )
    if curves and all(curve.linear_span_dn is None for curve in curves):
        reason = f"no three neighbouring levels lie within {within:g} % of a line"
        notes.null(["response_curve.linear_span_dn"], reason)
    transfer, of_transfer = notes.if_asked(
        "photon_transfer",
        "Photon transfer",
        recipe.photon_transfer,
        lambda section: measure_photon_transfer(section, found),
    ) or (None, Notes())
    stray, assumed = notes.if_asked(
        "stray_radiation",
        "Stray radiation",
        recipe.stray_radiation,
        lambda section: measure_stray(
            survey.sound(evidence.select(section.captures, ("stray_radiation", "captures"))),
            found.mean_dn,
            source.in_its_band(),
        ),
    ) or (None, [])
    first, second, *_ = [*(curves or []), None, None]
    figures = CameraFigures(
        spread, _netd_conditions(found), uniformity, first, second, transfer, stray
    )
    return figures, notes + of_uniformity + of_transfer + Notes(assumed)


def _netd_conditions(found: PixelMap) -> NetdConditions | None:
    if or_none(found.response.netd_mk) is None:
        return None
    noise = known(found.response.noise)
    fill_percent = found.survey.fill_percent(noise)
    seen_c = noise.conditions.blackbody_c if noise.conditions.unobstructed else None
    return NetdConditions(seen_c, noise.integration_time_s, fill_percent)
