"""Checks that catch a bad calibration before it ships. Each gives findings."""

from collections.abc import Iterator, Sequence

import numpy as np

from procedures.analysis.camera.levels import Levels
from procedures.analysis.captures.look import Surveyed
from procedures.analysis.captures.stack_faults import variance_seen
from procedures.analysis.captures.survey import Survey
from procedures.analysis.evidence import numbers
from procedures.arrays import Mask
from procedures.captures import Capture, moments
from procedures.findings import Code, Finding
from procedures.robust import robust_sigma, sample, without_stripes

_LEAST_BLEMISH = 0.01
"""Of the response. Detectors have blotches of their own up to about this."""
_BLEMISH_SIGMAS = 6.5
"""Chance gives that once in 10¹⁰ patches."""
_ONE_WAY = 0.8
"""The mean of the stacks' slopes over their mean size. Settling gives 1, and a beat about 0."""
_LEAST_SWING = 0.25
"""Of the largest slope. A beat moves most stacks by more, but a source that slips only a few."""
_SIGNALS_IN_A_LEVEL = 4
"""A level of over this many times the step between two references is mostly pedestal."""
_LEAST_RAW_PATTERN = 0.005
"""Of the level. Uncorrected infrared arrays have ten times as much."""


def survey_findings(survey: Survey) -> Iterator[Finding]:
    """The captures that are of no use, or of little. Those of the sweep are meant to saturate."""
    for _, damage in survey.damaged:
        yield Finding.of(Code.DAMAGED, f"Left out: {damage}.")
    if saturated := [
        s.capture for n, s in survey.captures.items() if s.saturated and n not in survey.sweep
    ]:
        message = f"Saturated, and so of no use for a table or a check: {numbers(saturated)}."
        yield Finding.of(Code.SATURATED, message, saturated)
    if small := survey.small_source:
        yield small.finding
    for seen in survey.captures.values():
        if seen.blank and not small:
            yield Finding.of(
                Code.BLANK, f"Left out: {seen.capture} {seen.unusable}.", [seen.capture]
            )
    if single := [seen.capture for seen in survey.captures.values() if seen.capture.frames == 1]:
        yield Finding.of(
            Code.SINGLE_FRAMES,
            f"Temporal and 3D noise need two frames or more, and are null for {numbers(single)}.",
            single,
        )


def quality_findings(
    survey: Survey, levels: Levels | None, good: Mask, should_be_raw: bool
) -> Iterator[Finding]:
    """Everything else that looks wrong with the captures, apart from their labels."""
    yield from stack_findings(survey)
    yield from level_findings(survey)
    if good.any():
        yield from _already_corrected(survey, levels, good) if should_be_raw else ()
        if levels and levels.high.conditions.uniform and not survey.small_source:
            yield from _blemish(levels, good)


def still_standing(findings: Sequence[Finding], survey: Survey) -> list[Finding]:
    """A session's findings, without those that its counts now settle.

    A plan only guessed the levels, and an import also saw pixels outside the region.
    """
    highest_dn = max((seen.highest_dn for seen in survey.captures.values()), default=0)
    fits = survey.bits is not None and highest_dn < 2**survey.bits
    settled = {Code.UNSEEN_REFERENCE, Code.BIT_DEPTH} if fits else {Code.UNSEEN_REFERENCE}
    return [finding for finding in findings if finding.code not in settled]


def stack_findings(survey: Survey) -> Iterator[Finding]:
    """What is wrong with how the stacks went in time."""
    seen = [one for one in survey.captures.values() if not one.unusable]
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
    by_content: dict[int, list[Capture]] = {}
    for one in seen:
        by_content.setdefault(one.fingerprint, []).append(one.capture)
    for same in by_content.values():
        if len(same) > 1:
            message = f"The same frames seem to be repeated in {numbers(same)}."
            yield Finding.of(Code.REPEATED_FRAMES, message, same)
    if departing := [
        one.capture for one in seen if one.departs and one.capture.id not in survey.sweep
    ]:
        yield Finding.of(
            Code.OFF_THE_CURVE,
            f"The pixels or the level of {numbers(departing)} do not follow the darker levels. The "
            "wells may be filling, the offsets may have jumped, or a label may be wrong.",
            departing,
        )


def level_findings(survey: Survey) -> Iterator[Finding]:
    """What only several stacks show: why their levels move, and whether a filter is on."""
    when = moments(survey.usable)
    order = [survey.captures[number] for number in sorted(when, key=when.__getitem__)]
    stacks = [one for one in order if one.stack.correlation is not None]
    if drifting := [one.capture for one in order if one.stack.drifts]:
        most_dn = max(abs(one.stack.slope_dn) for one in order)
        size = f"by up to {most_dn:.1f} counts during {numbers(drifting)}"
        if _swings(order):
            message = f"The level swung {size}, upwards in some stacks and downwards in others."
            yield Finding.of(Code.BEAT, message, drifting)
        else:
            message = f"The level drifted {size}, which is more than the noise."
            yield Finding.of(Code.UNSETTLED, message, drifting)
    held = [one.capture for one in order if one.stack.distinct_frames < one.capture.frames]
    if 0 < len(held) <= len(stacks) / 2:
        message = f"Frames are frozen or repeated in {numbers(held)}, unlike the other stacks."
        yield Finding.of(Code.REPEATED_FRAMES, message, held)
    filtered = [one for one in stacks if one.stack.is_filtered]
    if len(filtered) > len(stacks) / 2:
        alike = float(np.median([one.stack.correlation or 0.0 for one in filtered]))
        seen = variance_seen(alike, max(one.stack.distinct_frames for one in filtered))
        yield Finding.of(
            Code.CORRELATED_FRAMES,
            f"Successive frames are correlated by {alike:.2f}. If a temporal filter does that, it "
            "flatters the noise. Without a recursive one, NETD would be "
            f"{np.sqrt((1 + alike) / (1 - alike) / seen):.1f} times as high.",
        )


def _swings(order: Sequence[Surveyed]) -> bool:
    """A camera that warms moves one way in every stack, and a source the way of its last step."""
    slopes = np.array([one.stack.slope_dn for one in order])
    steps = np.sign(np.diff([one.level_dn for one in order]))
    is_general = np.median(np.abs(slopes)) > _LEAST_SWING * np.abs(slopes).max()
    return bool(len(order) > 2 and is_general) and all(
        abs(own.mean()) < _ONE_WAY * np.abs(own).mean() for own in (slopes, slopes[1:] * steps)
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
    if pattern_dn < _LEAST_RAW_PATTERN * min(abs(level_dn), _SIGNALS_IN_A_LEVEL * signal_dn):
        yield Finding.of(
            Code.ALREADY_CORRECTED,
            f"The frames look already corrected by the camera: neighbouring pixels differ by only "
            f"{pattern_dn / abs(level_dn):.2%} in {capture}. A table made from them holds only "
            "on top of that correction.",
        )


def _blemish(levels: Levels, good: Mask) -> Iterator[Finding]:
    """All captures share it in proportion to the light, so no misfit shows it."""
    from scipy import ndimage

    size = int(np.clip(min(good.shape) // 40, 4, 16))
    response = np.nan_to_num(levels.relative, posinf=0, neginf=0)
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
