"""Responsivity and NETD."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from procedures.analysis.camera.levels import Levels, find_levels, temperatures_differ
from procedures.analysis.camera.slope import Slopes
from procedures.analysis.captures.planes import LineMeans
from procedures.analysis.captures.survey import Survey
from procedures.analysis.evidence import Evidence, Notes, Unmeasurable, attempt, known, or_none
from procedures.analysis.source import GreySource
from procedures.arrays import Array, Floats, Mask
from procedures.axes import (
    BLACKBODY,
)
from procedures.captures import Capture
from procedures.figures import ResponseCaptures
from procedures.findings import Code, Finding, of_capture
from procedures.reasons import FRAMES_FOR_NOISE_RULES
from procedures.recipe.sections import Response
from procedures.robust import sample

_MIDWAY = 0.1
"""How far from midway, as a share of the span, the noise capture may lie without a known band."""
_MOST_CHANCE = 0.03
"""The standard uncertainty of NETD, as a share, from which a note gives it."""
_MOST_INTRUSION = 0.05
"""Of the noise. Wild pixels that move the frame's mean by less add 0.1 % to NETD."""


@dataclass(frozen=True)
class Responsivity:
    """(H − L) / ΔT, in apparent temperature, and how to carry it to other conditions."""

    levels: Levels
    dn_per_k: Floats
    """Positive for a sound pixel, whichever way counts go with flux."""
    low_c: float
    high_c: float
    slopes: Slopes

    def factor_for(self, capture: Capture) -> float:
        """The response curve's slope at a capture, over the mean slope between the two levels."""
        return self.slopes.at(capture) / self.slopes.mean


def mean_responsivity(
    responsivity: Responsivity | None, good: Mask, scale_k: float | None = None
) -> Callable[[Capture], float | None]:
    """Gives the good pixels' counts per kelvin at a capture's temperature and integration time.

    Frames of temperatures have it by their `scale_k`.
    """
    if scale_k:
        return lambda _: 1 / scale_k
    if responsivity is None or not good.any():
        return lambda _: None
    dn_per_k = abs(float(np.mean(responsivity.dn_per_k, where=good)))
    return lambda capture: dn_per_k * responsivity.factor_for(capture)


def find_responsivity(
    levels: Levels, survey: Survey, source: GreySource, doubted: Collection[int] = ()
) -> Responsivity:
    """Raises Unmeasurable unless temperature alone sets the levels apart."""
    low_c, high_c = levels.low.blackbody_c, levels.high.blackbody_c
    if low_c is None or high_c is None:
        raise Unmeasurable("the blackbody temperatures of the two levels are not known")
    if not temperatures_differ((levels.low, levels.high)):
        raise Unmeasurable("no two levels differ in blackbody temperature alone")
    slope = levels.step / (source.apparent_c(levels.high) - source.apparent_c(levels.low))
    sign = float(np.sign(np.nanmedian(sample(slope, survey.region))))
    return Responsivity(
        levels, sign * slope, low_c, high_c, Slopes(levels, survey, source, doubted)
    )


def find_noise_capture(
    section: Response,
    levels: Levels | None,
    evidence: Evidence,
    survey: Survey,
) -> Capture:
    """The recipe's choice; else a long stack like the two levels, as near midway as there is."""
    if section.noise:
        pool = evidence.select(section.noise, ("response", "noise"))
    else:
        pool = [c for c in evidence.captures if c.conditions.source != "scene"]
    pool = [capture for capture in survey.sound(pool) if capture.frames > 1]
    if not pool:
        raise Unmeasurable("no unsaturated capture for it has more than one frame")
    faults = {capture.id: survey.captures[capture.id].stack.fault for capture in pool}
    if all(faults.values()):
        raise Unmeasurable(f"{pool[0]} {faults[pool[0].id]}")
    pool = [capture for capture in pool if not faults[capture.id]]
    ends = (levels.low, levels.high) if levels else (pool[0], pool[0])
    ends_c = [c.conditions.blackbody_c for c in ends if c.conditions.blackbody_c is not None]

    def unlikeness(capture: Capture) -> tuple[bool, bool, float]:
        temperature_c = capture.conditions.blackbody_c
        return (
            capture.conditions.apart_from(BLACKBODY) != ends[1].conditions.apart_from(BLACKBODY),
            survey.captures[capture.id].stack.distinct_frames < FRAMES_FOR_NOISE_RULES,
            abs(temperature_c - float(np.mean(ends_c)))
            if ends_c and temperature_c is not None
            else np.inf,
        )

    return min(pool, key=unlikeness)


def mk_per_dn(
    responsivity: Responsivity | Unmeasurable, noise: Capture, survey: Survey
) -> Array | float:
    """What turns a pixel's temporal std in the noise capture into its NETD.

    The std of N distinct frames reads low by c4(N) = √(2 / (N − 1)) · Γ(N / 2) / Γ((N − 1) / 2).
    """
    seen = survey.captures[noise.id]
    half = (seen.stack.distinct_frames - 1) / 2
    c4 = math.exp(math.lgamma(half + 0.5) - math.lgamma(half)) / math.sqrt(half)
    factor = 1000 * math.sqrt(seen.repeats_factor) / c4
    if survey.scale_k:
        return factor * survey.scale_k
    slope = known(responsivity)
    times_s = (c.conditions.integration_time_s for c in (noise, slope.levels.high))
    if len(set(times_s)) > 1 and not slope.slopes.knows(noise):
        raise Unmeasurable(f"{noise} has another integration time than the two levels")
    return np.asarray(factor / (slope.dn_per_k * slope.factor_for(noise)))


def _steady_noise_dn(noise: Capture, region: Mask, excluded: Mask) -> Array:
    """The temporal std with each frame's mean f removed: var(x) − 2·cov(x, f) + var(f)."""
    variance = noise.read("variance").astype(np.float64)
    lines = LineMeans.of(noise, variance, region, excluded)
    share = np.count_nonzero(lines.live) / region.size
    intrusion = np.sqrt(lines.variance[lines.wild]).sum() / region.size
    if not intrusion <= _MOST_INTRUSION * np.sqrt(np.nanmedian(sample(variance, region))):
        raise Unmeasurable(
            "pixels outside the region spoil the stored frame means; "
            "name them in the camera's exclude_rows or exclude_columns"
        )
    of_frames = lines.all_rows.mean(axis=1).var(ddof=1) / share**2
    return np.asarray(
        np.sqrt(np.maximum(variance - 2 * noise.read("covariance") / share + of_frames, 0))
    )


@dataclass(frozen=True)
class PixelResponse:
    """What the session shows of each pixel's response. A part that it lacks is the reason why."""

    levels: Levels | Unmeasurable
    responsivity: Responsivity | Unmeasurable
    noise: Capture | Unmeasurable
    netd_mk: Array | Unmeasurable
    netd_without_drift_mk: Array | Unmeasurable

    def despite(self, findings: Iterable[Finding]) -> "PixelResponse":
        """Without what a drift of the camera's level between the two levels would spoil."""
        levels = or_none(self.levels)
        drifted = {one for f in findings if f.code is Code.OFF_THE_CURVE for one in f.about}
        if levels is None or drifted.isdisjoint(
            of_capture(c.id) for c in (levels.low, levels.high)
        ):
            return self
        why = Unmeasurable("the camera's level drifted or jumped between its two levels")
        return PixelResponse(levels, why, self.noise, why, why)

    @property
    def captures(self) -> ResponseCaptures:
        """The ids of the captures that were used."""
        levels, noise = or_none(self.levels), or_none(self.noise)
        low, high = (levels.low.id, levels.high.id) if levels else (None, None)
        return ResponseCaptures(low, high, noise.id if noise else None)


def find_response(
    section: Response,
    table_captures: Sequence[Capture],
    evidence: Evidence,
    survey: Survey,
    source: GreySource,
    doubted: Collection[int] = (),
) -> PixelResponse:
    """`table_captures` are the first table's references. The `doubted` give no slope."""
    levels = attempt(lambda: find_levels(section, table_captures, evidence, survey))
    responsivity = attempt(lambda: find_responsivity(known(levels), survey, source, doubted))
    noise = attempt(lambda: find_noise_capture(section, or_none(levels), evidence, survey))
    if survey.scale_k:
        responsivity = Unmeasurable("the frames hold temperatures, and no counts")
    scale = attempt(lambda: mk_per_dn(responsivity, known(noise), survey))
    if not survey.scale_k and isinstance(responsivity, Unmeasurable):
        scale = responsivity
    netd = attempt(lambda: known(scale) * np.sqrt(known(noise).read("variance")))
    excluded = evidence.setup.excluded()
    steady = attempt(lambda: known(scale) * _steady_noise_dn(known(noise), survey.region, excluded))
    return PixelResponse(levels, responsivity, noise, netd, steady)


def response_spread_percent(levels: Levels, survey: Survey, good: Mask) -> float:
    """The std of the good pixels' response over its mean, less what noise adds to that."""
    if not (good.any() and levels.high.conditions.uniform):
        raise Unmeasurable("it needs good pixels, and two levels of a uniform source")
    noise = sum(survey.mean_noise[capture.id].least for capture in (levels.low, levels.high))
    step = levels.step[good]
    return 100 * math.sqrt(max(step.var() - noise, 0.0)) / abs(float(step.mean()))


@dataclass(frozen=True)
class ResponseMap:
    """A figure for each pixel, which is 0 at bad ones, and its mean over the good ones."""

    image: Array | None = None
    mean: float | None = None


class ResponseMaps(NamedTuple):
    """The maps that a calibration keeps."""

    responsivity_dn_per_k: ResponseMap
    netd_mk: ResponseMap
    netd_without_drift_mk: ResponseMap


def netd_findings(response: PixelResponse, survey: Survey) -> Iterator[Finding]:
    """Why NETD may be biased."""
    if isinstance(response.netd_mk, Unmeasurable):
        return
    noise, slope = known(response.noise), or_none(response.responsivity)
    doubts, noise_c = [], noise.blackbody_c if noise.conditions.unobstructed else None
    if slope and noise_c is None:
        doubts.append(
            f"The temperature seen in {noise} is not known, so NETD uses the mean responsivity."
        )
    elif (
        slope
        and noise_c is not None
        and not slope.slopes.follows_the_source
        and (abs((noise_c - slope.low_c) / (slope.high_c - slope.low_c) - 0.5) > _MIDWAY)
    ):
        doubts.append(
            f"NETD may be biased: the camera's band is not known, and {noise} does not lie "
            "midway between the two levels. State the band, or take the noise midway."
        )
    if not survey.captures[noise.id].resolves_noise:
        doubts.append(f"The noise of {noise} is under half a count, so rounding sets the NETD.")
    samples = (survey.captures[noise.id].stack.distinct_frames - 1) * int(survey.region.sum())
    if (share := 1 / math.sqrt(2 * samples)) > _MOST_CHANCE:
        doubts.append(f"NETD rests on few pixels and frames, so chance moves it by {share:.0%}.")
    yield from (Finding.of(Code.NETD_UNCERTAIN, doubt, [noise]) for doubt in doubts)


def map_response(
    response: PixelResponse, good: Mask, of_counts: bool
) -> tuple[ResponseMaps, Notes]:
    """Call this once the bad pixels are known."""
    notes = Notes()

    def mapped(key: str, image: Array | Unmeasurable, name: str | None = None) -> ResponseMap:
        return notes.measured(key, lambda: _over_good(image, good), name) or ResponseMap()

    slope = attempt(lambda: known(response.responsivity).dn_per_k)
    return ResponseMaps(
        mapped("responsivity_dn_per_k", slope, "Responsivity" if of_counts else None),
        mapped("netd_mk", response.netd_mk, "NETD"),
        mapped("netd_without_drift_mk", response.netd_without_drift_mk),
    ), notes


def _over_good(image: Array | Unmeasurable, good: Mask) -> ResponseMap:
    if not good.any():
        raise Unmeasurable("no pixel is good")
    kept = np.where(good, known(image), 0)
    mean = float(kept.sum(dtype=np.float64)) / np.count_nonzero(good)
    if mean == 0:
        raise Unmeasurable("the frames have no temporal noise")
    if not np.isfinite(mean):
        raise Unmeasurable("some pixels that the rules leave unflagged have no value")
    return ResponseMap(kept.astype(np.float32), mean)
