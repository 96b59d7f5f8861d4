"""Saturation that only shows against other captures: noise that collapses, and wells that fill."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from procedures.analysis.captures.look import Surveyed
from procedures.arrays import Floats, Mask
from procedures.axes import BLACKBODY, INTEGRATION_TIME
from procedures.captures import Capture
from procedures.robust import robust_sigma, sample

_FALLEN_NOISE = 2 / 3
"""Noise may bend with the response's slope. A slope that falls by 30 % leaves more than this."""
_KNEE = 0.1
"""Of a sweep's span. This near to full wells, the first pixels are filling."""
_FULL_WELL_SLOPE = 0.5
"""Of the slope below. A sound response bends by far less from one level to the next."""
_FULL_WELL_PATTERN = 0.02
"""Of the span. Wells differ by some per cent, and the bends of sound pixels by far less."""
_CLEAR_PATTERN = 5
"""In steps of the converter. With less, a whole array may round to one value."""
_LOST_NOISE, _LOST_PATTERN = 4, 50
"""More flux raises both, so a fall by these factors is clipping."""
_LAST_REACH, _LEAST_LEVER = 0.8, 0.2
"""Shares of the span: wells fill near its top, and two close levels predict nothing."""


def collapsed(flat: Sequence[Surveyed], direction: int) -> list[Surveyed]:
    """The uniform captures that have lost their noise, or else their pattern, with that reason.

    More flux never gives less of either, unless it clips. `direction` is −1 if counts fall.
    """
    patterned = [seen for seen in flat if seen.pattern_dn > _CLEAR_PATTERN * seen.quantum_dn]

    def is_too_dark(seen: Surveyed) -> bool:
        """Whether a capture of a cooler source is brighter, and has its pattern."""
        own_c = seen.capture.conditions.blackbody_c
        return any(
            direction * (other.level_dn - seen.level_dn) > other.pattern_dn
            for other in patterned
            if own_c is not None and (other.capture.conditions.blackbody_c or own_c) < own_c
        )

    why = "nearly all of its pixels have one value"
    found = {
        seen.capture.id: replace(seen, blank=why)
        if is_too_dark(seen)
        else replace(seen, saturated=f"{why}, as when clipped")
        for seen in flat
        if seen.one_value and patterned
    }
    rest = sorted(
        (s for s in flat if s.capture.id not in found), key=lambda s: direction * s.level_dn
    )
    darkest = next((seen for seen in rest if not seen.stack.fault), None)
    # From the brightest down: a capture that is darker than a sound one cannot be saturated.
    for seen in reversed(rest):
        if darkest is None or direction * (seen.level_dn - darkest.level_dn) <= darkest.pattern_dn:
            break
        shows_noise = (
            darkest.resolves_noise and seen.stack.quiet_dn and not seen.stack.repeated_frames
        )
        if _has_lost_noise(seen, darkest, rest):
            why = "it has far less noise than darker levels, as when wells fill"
            found[seen.capture.id] = replace(seen, saturated=why)
        elif not shows_noise and seen.pattern_dn < darkest.pattern_dn / _LOST_PATTERN:
            why = "it has far less pattern than a darker level, as when clipped"
            found[seen.capture.id] = replace(seen, saturated=why)
        elif seen.stack.quiet_dn:
            break
    return list(found.values())


def _has_lost_noise(seen: Surveyed, darkest: Surveyed, flat: Sequence[Surveyed]) -> bool:
    """Whether its median pixel, or its quietest twentieth, is much quieter than with less flux.

    The darkest capture may have nothing but read noise, which full wells keep. So it is also held
    against the second noisiest of those with less flux. The noisiest may have been disturbed.
    """
    own = seen.stack
    if own.noise_dn is None or own.repeated_frames:
        return False
    pairs = zip(own.quiet_dn, darkest.stack.quiet_dn, strict=False)
    if darkest.resolves_noise and any(dn < low_dn / _LOST_NOISE for dn, low_dn in pairs):
        return True
    # The same noise looks lower in fewer frames, so a longer stack is no measure for this one.
    less = [
        other.stack
        for other in flat
        if _had_less_flux(other.capture, seen.capture)
        and other.stack.distinct_frames <= own.distinct_frames
        and not (other.stack.fault or other.stack.drifts)
    ]
    rounding_dn = seen.quantum_dn / own.distinct_frames**0.5

    def has_fallen(dn: float, others_dn: Sequence[float]) -> bool:
        return len(others_dn) > 1 and dn + rounding_dn < _FALLEN_NOISE * sorted(others_dn)[-2]

    return has_fallen(own.noise_dn, [other.noise_dn or 0.0 for other in less]) or any(
        has_fallen(dn, [other.quiet_dn[0] for other in less if other.quiet_dn])
        for dn in own.quiet_dn[:1]
    )


def _had_less_flux(one: Capture, other: Capture) -> bool:
    """By their labels: a source no warmer and a time no longer, with all else the same."""
    axes, first, second = (BLACKBODY, INTEGRATION_TIME), one.conditions, other.conditions
    pairs = [(first.stated(axis), second.stated(axis)) for axis in axes]
    less = [None not in pair and pair[0] < pair[1] for pair in pairs if pair[0] != pair[1]]
    return first.apart_from(*axes) == second.apart_from(*axes) and any(less) and all(less)


def out_of_range(flat: Sequence[Surveyed]) -> list[Surveyed]:
    """Temperatures lose noise as they rise. Only at the end of the range do they lose it all."""
    why = "nearly all of its pixels have one value, as at the end of the camera's range"
    is_lively = any(seen.pattern_dn > seen.quantum_dn for seen in flat)
    level = [seen for seen in flat if seen.one_value]
    return [
        replace(seen, saturated=why)
        for seen in level
        if is_lively
        or len({o.capture.conditions.blackbody_c for o in level if o.level_dn == seen.level_dn}) > 1
    ]


def nearly_full(sweep: Sequence[Surveyed], full: Sequence[Surveyed]) -> list[Surveyed]:
    """Those of a sweep that lie in the knee below full wells, where no curve gives their slope."""
    levels_dn = [seen.level_dn for seen in sweep]
    return [
        replace(seen, departs=True)
        for seen in sweep
        if any(
            abs(one.level_dn - seen.level_dn) < _KNEE * np.ptp(levels_dn)
            for one in full
            if one.saturated
        )
    ]


def departures(
    series: Sequence[Capture], exposures: Floats | None, region: Mask
) -> Sequence[Capture]:
    """The brightest captures of a series, from the first that does not follow those before it.

    Either the mean stops following the exposure, or the pixels leave their own lines. Full wells do
    that, but so do a jump of the offsets and a wrong label. So it is no proof of saturation.
    """
    samples = [np.nan_to_num(sample(capture.mean, region)) for capture in series]
    levels = np.array([np.median(values) for values in samples])
    slopes = None if exposures is None else np.diff(levels) / np.diff(exposures)
    for index, (first, second) in enumerate(pairwise(samples[:-1]), start=2):
        reach, earlier = levels[index] - levels[0], levels[index - 1] - levels[index - 2]
        if abs(reach) < _LAST_REACH * np.ptp(levels) or abs(earlier) < _LEAST_LEVER * abs(reach):
            continue
        ahead = (levels[index] - levels[index - 1]) / earlier
        misfit = robust_sigma(samples[index] - second - ahead * (second - first))
        flattens = (
            slopes is not None and 0 <= slopes[index - 1] / slopes[index - 2] < _FULL_WELL_SLOPE
        )
        before = robust_sigma(second - first) * (1 + abs(ahead))
        if flattens or (misfit > _FULL_WELL_PATTERN * abs(reach) and misfit > 2 * before):
            return series[index:]
    return ()
