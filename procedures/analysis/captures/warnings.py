"""Checks that catch a bad calibration before it ships. Each gives findings."""

from collections.abc import Iterator, Sequence

import numpy as np

from procedures.analysis.camera.levels import DIMMEST_SHADING, Levels
from procedures.analysis.captures.survey import Survey
from procedures.analysis.evidence import numbers
from procedures.arrays import Mask
from procedures.captures import Capture
from procedures.findings import Code, Finding
from procedures.robust import robust_sigma, sample, without_stripes

_DIM_RESPONSE = 0.55
_LEAST_DIM_SHARE = 0.005
_LEAST_BLEMISH = 0.01
_BLEMISH_SIGMAS = 6.5
_LEAST_RAW_PATTERN = 0.005
"""Of the level. Uncorrected infrared arrays have ten times as much."""


def survey_findings(survey: Survey) -> Iterator[Finding]:
    """The captures that are of no use, or of little."""
    for _, damage in survey.damaged:
        yield Finding.of(Code.DAMAGED, f"Left out: {damage}.")
    if saturated := [seen.capture for seen in survey.captures.values() if seen.saturated]:
        message = f"Saturated, and so of no use for a table or a check: {numbers(saturated)}."
        yield Finding.of(Code.SATURATED, message, saturated)
    if single := [seen.capture for seen in survey.captures.values() if seen.capture.frames == 1]:
        yield Finding.of(
            Code.SINGLE_FRAMES,
            f"Temporal and 3D noise need two frames or more, and are null for {numbers(single)}.",
            single,
        )


def quality_findings(survey: Survey, levels: Levels | None, good: Mask) -> Iterator[Finding]:
    """Everything else that looks wrong with the captures, apart from their labels."""
    yield from stack_findings(survey)
    if good.any():
        yield from _already_corrected(survey, levels, good)
        if levels and levels.high.conditions.uniform:
            yield from _source(levels, survey.region, good)


def within_the_region(findings: Sequence[Finding], survey: Survey) -> list[Finding]:
    """A session's findings, but for those that an import made of pixels outside the region."""
    highest_dn = max((seen.highest_dn for seen in survey.captures.values()), default=0)
    fits = survey.bits is not None and highest_dn < 2**survey.bits
    return [finding for finding in findings if not (fits and finding.code is Code.BIT_DEPTH)]


def stack_findings(survey: Survey) -> Iterator[Finding]:
    """What is wrong with how the stacks went in time."""
    seen = [one for one in survey.captures.values() if not one.saturated]
    if frozen := [one.capture for one in seen if one.stack.repeated_frames]:
        yield Finding.of(
            Code.REPEATED_FRAMES,
            f"Frames are frozen or repeated in {numbers(frozen)}, which makes the noise look lower "
            "than it is.",
            frozen,
        )
    for one in seen:
        if odd := one.stack.odd_frames:
            yield Finding.of(
                Code.ODD_FRAMES,
                f"In {one.capture}, {len(odd)} of the frames are unlike the rest, the first "
                f"being frame {odd[0]}: blank, torn, or of another scene. That spoils its mean "
                "and its noise.",
                [one.capture],
            )
        if frame := one.stack.step_frame:
            yield Finding.of(
                Code.PATTERN_STEP,
                f"In {one.capture}, the whole pattern steps at frame {frame}. The camera may have "
                "renewed its own offsets, or its bias or the scene may have jumped.",
                [one.capture],
            )
    if unsteady := [one.capture for one in seen if one.stack.may_step]:
        yield Finding.of(
            Code.PATTERN_STEP,
            f"The pixels moved together during {numbers(unsteady)}, either in a step or by slow "
            "drift. Pixels outside the region make it impossible to tell which. Name them in the "
            "camera's exclude_rows and exclude_columns.",
            unsteady,
        )
    drifting = [
        one for one in seen if abs(one.stack.drift_dn or 0) > (one.stack.noise_dn or np.inf)
    ]
    if drifting:
        most = max(abs(one.stack.drift_dn or 0) for one in drifting)
        captures = [one.capture for one in drifting]
        yield Finding.of(
            Code.UNSETTLED,
            f"The level drifted by up to {most:.1f} counts during {numbers(captures)}, which is "
            "more than the noise.",
            captures,
        )
    by_content: dict[int, list[Capture]] = {}
    for one in seen:
        by_content.setdefault(one.fingerprint, []).append(one.capture)
    for same in by_content.values():
        if len(same) > 1:
            message = f"The same frames seem to be repeated in {numbers(same)}."
            yield Finding.of(Code.REPEATED_FRAMES, message, same)
    if departing := [one.capture for one in seen if one.departs]:
        yield Finding.of(
            Code.OFF_THE_CURVE,
            f"The pixels or the level of {numbers(departing)} do not follow the darker levels. The "
            "wells may be filling, the offsets may have jumped, or a label may be wrong.",
            departing,
        )


def _already_corrected(survey: Survey, levels: Levels | None, good: Mask) -> Iterator[Finding]:
    flat = [s.capture for s in survey.captures.values() if s.capture.conditions.uniform]
    pairs = good[:, 1:] & good[:, :-1]
    if not (flat := survey.sound(flat)) or not pairs.any():
        return
    capture = max(flat, key=survey.brightness)
    pattern_dn = robust_sigma(sample(np.diff(capture.mean), pairs)) / np.sqrt(2)
    level_dn = survey.level_dn(capture)
    if survey.direction < 0 and survey.bits:
        level_dn = 2**survey.bits - 1 - level_dn
    # On a large pedestal any pattern is a small share of the level, but not of the signal.
    signal_dn = (
        abs(survey.level_dn(levels.high) - survey.level_dn(levels.low)) if levels else np.inf
    )
    if pattern_dn < _LEAST_RAW_PATTERN * min(abs(level_dn), 4 * signal_dn):
        yield Finding.of(
            Code.ALREADY_CORRECTED,
            f"The frames look already corrected by the camera: neighbouring pixels differ by only "
            f"{pattern_dn / abs(level_dn):.2%} in {capture}. A table made from them holds only "
            "on top of that correction.",
        )


def _source(levels: Levels, region: Mask, good: Mask) -> Iterator[Finding]:
    from scipy import ndimage

    size = int(np.clip(min(region.shape) // 40, 4, 16))
    response = np.nan_to_num(levels.relative, posinf=0, neginf=0)
    # Smooth shading is the lens. An edge, or a response too low for any lens, is the source's.
    shaded = response * levels.shading
    unseen = shaded < DIMMEST_SHADING * np.percentile(sample(shaded, region), 90)
    dim = ndimage.minimum_filter((response < _DIM_RESPONSE) | unseen | ~region, 5) & region
    if np.count_nonzero(dim) > _LEAST_DIM_SHARE * np.count_nonzero(region):
        yield Finding.of(
            Code.SOURCE_TOO_SMALL,
            "The source does not seem to fill the view: a large area hardly responds to it. "
            "Move it closer, or give the recipe a region.",
        )
        return
    patches = ndimage.uniform_filter(without_stripes(response, good)[0], size)
    # Windows at the border see some pixels twice, and so scatter more.
    inner = np.zeros_like(good)
    inner[size // 2 : -size // 2, size // 2 : -size // 2] = True
    worst = np.unravel_index(np.abs(patches * inner).argmax(), patches.shape)
    if abs(patches[worst]) * inner[worst] > max(
        _LEAST_BLEMISH, _BLEMISH_SIGMAS * robust_sigma(sample(patches, good))
    ):
        yield Finding.of(
            Code.BLEMISH,
            f"The source may have a blemish: the response around row {worst[0]}, column {worst[1]} "
            f"is {patches[worst]:+.1%} off. If it moves when the source does, it is being burnt "
            "into the table.",
        )
