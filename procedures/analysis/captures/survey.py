"""One pass over every capture, and what they show when they are taken together."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import median

import numpy as np

from instruments.planck import Spectrum
from instruments.readout import Polarity
from procedures.analysis.captures.blinking import BlinkPool, Blinks
from procedures.analysis.captures.look import Surveyed, blinks_in, look_at, thumbnail_of
from procedures.analysis.captures.noise3d import rectangle_in
from procedures.analysis.captures.polarity import certain_direction
from procedures.analysis.captures.saturation import collapsed, departures, nearly_full, out_of_range
from procedures.analysis.captures.series import find_series
from procedures.analysis.captures.source_size import SmallSource, find_small_source
from procedures.analysis.evidence import Evidence
from procedures.arrays import Mask
from procedures.axes import BLACKBODY, CHAMBER, SOURCE
from procedures.captures import Capture, Labelled
from procedures.clipping import Planes
from procedures.errors import DamagedCapture
from procedures.kernels.threads import in_order
from procedures.methods.weak_step import LEAST_SIGNAL_TO_NOISE, MeanNoise
from procedures.robust import robust_sigma

DIRECTIONS: dict[Polarity | None, int] = {"rising": 1, "falling": -1, None: 0}
_LIKELY_NOISE = 5 / 2**14
"""The most noise that a frame is likely to have, as a share of the converter's range."""
_SWEEP_K = 5.0
"""A sensor that merely warms up during a run moves by less."""
_LIKELY_HEADROOM = 4
"""Without a bit depth, the range is taken as this many times the highest count."""

_APART_SIGMAS = 7.0
"""An array that clips in only a hundredth of its pixels gives under 6."""
_LEAST_AREA = 50
"""In a thumbnail's pixels. Fewer may be bad pixels alone."""


@dataclass(frozen=True)
class Survey:
    """Every capture that could be read, by id, and what was pooled over them."""

    region: Mask
    bits: int | None
    blinks: BlinkPool
    captures: Mapping[int, Surveyed]
    damaged: Sequence[tuple[Capture, str]] = ()
    """Those that could not be read, each with the reason."""
    polarity: Polarity | None = None
    """As stated, or as found where that is certain."""
    direction: int = 1
    """1 if counts rise with flux and −1 if they fall, by the best evidence that there is."""
    small_source: SmallSource | None = None
    following_the_sensor: frozenset[int] = frozenset()
    """The captures whose levels are the sensor's own warming, and no change of flux."""
    scale_k: float | None = None
    """The kelvins to a count, if the frames hold temperatures. Those do not follow the flux."""
    sweep: Collection[int] = ()
    """The captures that are meant to run into full wells."""

    def holding(self, captures: Iterable[Capture]) -> "Survey":
        """The same survey of captures whose means have been corrected by a little."""
        return replace(self, captures={c.id: self.captures[c.id].holding(c) for c in captures})

    def with_changes(self, changed: Iterable[Surveyed]) -> "Survey":
        """A copy in which some captures are seen otherwise."""
        return replace(self, captures={**self.captures, **{s.capture.id: s for s in changed}})

    def one_flux(self, one: Capture, other: Capture) -> bool:
        """Whether only the sensor's temperature sets two captures' levels apart."""
        alike = one.conditions.apart_from(CHAMBER) == other.conditions.apart_from(CHAMBER)
        return alike and self.following_the_sensor >= {one.id, other.id}

    def may_be_one_flux(self, one: Capture, other: Capture) -> bool:
        """Beside a sweep of the sensor's temperature, a capture with no label may be of it too."""
        pair = one.conditions, other.conditions
        return self.one_flux(one, other) or (
            any(own.blackbody_c is None and own.source is None for own in pair)
            and len({own.apart_from(CHAMBER, BLACKBODY, SOURCE) for own in pair}) == 1
            and all(own.uniform for own in pair)
            and bool(self.following_the_sensor & {one.id, other.id})
        )

    def clips_apart(self, seen: Surveyed) -> bool:
        """Whether what clips is far from all the rest, as the surround of a small source may be.

        Too much flux or too little leaves the other pixels close to the rail.
        """
        if not seen.unusable:
            return False
        railed, within = thumbnail_of(self.railed(seen.capture)), thumbnail_of(self.region)
        clipped, rest = seen.thumbnail[within & railed], seen.thumbnail[within & ~railed]
        if min(clipped.size, rest.size) < _LEAST_AREA:
            return False
        # The nearer half may be the source's soft edge.
        gaps_dn = np.sort(np.abs(rest - np.median(clipped)))[rest.size // 2 :]
        return bool(np.median(gaps_dn) > _APART_SIGMAS * robust_sigma(gaps_dn))

    def railed(self, capture: Capture) -> Mask:
        """The pixels at either end of the range."""
        bits = np.unpackbits(self.captures[capture.id].packed_rails, count=self.region.size)
        return bits.view(bool).reshape(self.region.shape)

    def level_dn(self, capture: Capture) -> float:
        """The capture's median."""
        return self.captures[capture.id].level_dn

    def fill_percent(self, capture: Capture) -> float | None:
        """The share of the converter's range that its level has reached, from the dark end."""
        if self.scale_k or self.bits is None:
            return None
        percent = 100 * self.level_dn(capture) / (2.0**self.bits - 1)
        return (percent if self.direction > 0 else 100 - percent) if 0 <= percent <= 100 else None

    def brightness(self, capture: Capture) -> float:
        """A key that sorts captures from the least flux to the most."""
        return self.direction * self.level_dn(capture)

    @property
    def usable(self) -> list[Capture]:
        """Every capture that is neither saturated as a whole nor blank."""
        return [seen.capture for seen in self.captures.values() if not seen.unusable]

    def unsaturated(self, captures: Iterable[Capture]) -> list[Capture]:
        """Those of the captures that show no direct sign of saturation. Any of them may judge."""
        return [capture for capture in captures if not self.captures[capture.id].unusable]

    def sound(self, captures: Iterable[Capture]) -> list[Capture]:
        """Those that also follow the darker levels. Only they may be fitted on."""
        return [c for c in self.unsaturated(captures) if not self.captures[c.id].departs]

    def levels_differ(self, captures: Sequence[Capture]) -> bool:
        """Whether their span is far above what noise leaves in a pixel's mean."""
        noise_dn = max(self.mean_noise[capture.id].least for capture in captures) ** 0.5
        return bool(np.ptp([*map(self.level_dn, captures)]) > LEAST_SIGNAL_TO_NOISE * noise_dn)

    @cached_property
    def mean_noise(self) -> dict[int, MeanNoise]:
        """What is left in each capture's mean. A single frame is taken to be like the stacks."""
        known = [s.frame_variance for s in self.captures.values() if not s.unusable]
        stacks = [variance for variance in known if variance is not None]
        found = {}
        for number, seen in self.captures.items():
            variance = seen.frame_variance
            if variance is None and stacks:
                variance = median(stacks)
            # Averaging smooths the rounding away only if noise dithers it.
            dithered = seen.capture.frames > 1 and seen.resolves_noise
            rounding = 0.0 if dithered else seen.quantum_dn**2 / 12
            least = max((variance or 0.0) / seen.independent_frames, rounding)
            most = least if variance is not None else max(least, self._likely_noise_dn**2)
            found[number] = MeanNoise(least, most)
        return found

    @cached_property
    def _likely_noise_dn(self) -> float:
        highest_dn = max(seen.highest_dn for seen in self.captures.values())
        return _LIKELY_NOISE * (
            2.0**self.bits if self.bits else min(_LIKELY_HEADROOM * abs(highest_dn), 2**14)
        )


def survey_captures(
    evidence: Evidence,
    region: Mask,
    spectrum: Spectrum | None,
    rail_margin_dn: float = 0.0,
    smooth_within: float = 0.01,
    darker_and_brighter: Sequence[Labelled] = (),
    sweep: Collection[int] = (),
) -> Survey:
    """Read each capture once. A damaged one is set aside.

    `darker_and_brighter` is what a recipe calls low and high, in case nothing else gives polarity.
    """
    inside = rectangle_in(region)

    def look(capture: Capture) -> tuple[Surveyed, Blinks | None] | DamagedCapture:
        try:
            return look_at(capture, region, inside, evidence.setup, rail_margin_dn)
        except DamagedCapture as error:
            return error

    blinks, read, damaged = BlinkPool(region.shape), {}, []
    for capture, seen in zip(evidence.captures, in_order(look, evidence.captures), strict=True):
        if isinstance(seen, DamagedCapture):
            damaged.append((capture, str(seen)))
        else:
            read[capture.id] = seen[0]
            blinks.add(seen[1])
    survey = Survey(
        region,
        evidence.setup.bits,
        blinks,
        read,
        damaged,
        scale_k=evidence.setup.scale_k,
        sweep=sweep,
    )
    survey = _with_the_sources_size(survey)
    survey = replace(survey, following_the_sensor=_following_the_sensor(survey))
    return related(survey, evidence.setup.polarity, spectrum, smooth_within, darker_and_brighter)


def without_blinks_of(survey: Survey, left_out: Collection[int]) -> Survey:
    """With the evidence for blinking pooled again. What moves in a scene blinks too."""

    def look(capture: Capture) -> Blinks | None:
        planes, differences = Planes.of(capture), capture.read("difference_squared")
        valid = survey.region & np.isfinite(planes.mean) & ~survey.railed(capture)
        return blinks_in(survey.captures[capture.id], planes, differences, valid)

    blinks = BlinkPool(survey.region.shape)
    kept = [c for c in survey.usable if c.id not in left_out and c.frames > 1]
    for own in in_order(look, kept):
        blinks.add(own)
    return replace(survey, blinks=blinks)


def _with_the_sources_size(survey: Survey) -> Survey:
    """What clips around a small source is no saturation."""
    every, within = list(survey.captures.values()), thumbnail_of(survey.region)
    if not every or not (small := find_small_source(every, survey.region, survey.mean_noise)):
        return survey
    if all(seen.unusable and not survey.clips_apart(seen) for seen in every):
        return survey
    why, lit = "the source does not fill the view", within & ~small.dim
    rails = ((seen, thumbnail_of(survey.railed(seen.capture))) for seen in every if seen.unusable)
    return replace(survey, small_source=small).with_changes(
        replace(seen, saturated=None, blank=why)
        for seen, railed in rails
        if railed[lit].mean() < railed[small.dim].mean()
    )


def _following_the_sensor(survey: Survey) -> frozenset[int]:
    """Captures under one label, whose sensor temperatures differ widely or are partly unknown.

    Their counts cannot clear them, since lag takes a sweep off any smooth curve.
    """
    groups: dict[object, list[Capture]] = {}
    for capture in survey.usable:
        if capture.conditions.uniform:
            groups.setdefault(capture.conditions.apart_from(CHAMBER), []).append(capture)
    in_a_series = {c.id for series in find_series(survey.usable) for c in series.captures}
    found: set[int] = set()
    for group in groups.values():
        ids, readings = {c.id for c in group}, [c.measured.camera_c for c in group]
        known_c = {reading for reading in readings if reading is not None}
        is_wide = bool(known_c) and max(known_c) - min(known_c) > _SWEEP_K
        if ids & in_a_series and (group[0].conditions.source or group[0].blackbody_c is not None):
            # A few repeats of one of a series' stated levels are no sweep.
            found |= ids if is_wide and len(known_c) > 3 else set()
        elif is_wide or (known_c and None in readings):
            found |= ids
    return frozenset(found)


def related(
    survey: Survey,
    stated: Polarity | None,
    spectrum: Spectrum | None,
    smooth_within: float,
    darker_and_brighter: Sequence[Labelled] = (),
) -> Survey:
    """With what only several captures show: the polarity, and saturation without a rail."""
    certain = DIRECTIONS[stated] or certain_direction(survey.captures, spectrum, smooth_within)
    survey = replace(
        survey,
        polarity=next(name for name, sign in DIRECTIONS.items() if sign == certain),
        direction=certain or _likely_direction(survey, darker_and_brighter),
    )
    flat = [survey.captures[c.id] for c in survey.usable if c.conditions.uniform]
    if survey.scale_k:
        return survey.with_changes(out_of_range(flat))
    full = collapsed(flat, survey.direction)
    sweep = [seen for seen in flat if seen.capture.id in survey.sweep]
    survey = survey.with_changes([*nearly_full(sweep, full), *full])
    return survey.with_changes(
        replace(survey.captures[capture.id], departs=True)
        for series in find_series(survey.usable)
        if survey.levels_differ(series.takes)
        for capture in departures(series.captures, series.exposures(spectrum), survey.region)
    )


def _likely_direction(survey: Survey, darker_and_brighter: Sequence[Labelled]) -> int:
    """Take labels at their word; or without any, the recipe's low and high."""
    series = find_series(survey.usable)
    named = series[0].captures if series else darker_and_brighter
    levels = [survey.captures[c.id].level_dn for c in named if c.id in survey.captures]
    return -1 if levels and levels[-1] < levels[0] else 1
