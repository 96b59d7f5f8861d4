"""Finding the integration time that fills a share of the camera's range."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from instruments.errors import InstrumentError
from instruments.planck import Spectrum
from instruments.quantities import format_duration
from instruments.readout import Polarity
from instruments.roles import Frame
from procedures.acquisition.part_bench import PartBench
from procedures.analysis.evidence import Setup
from procedures.arrays import Mask
from procedures.axes import INTEGRATION_TIME
from procedures.captures import Capture, Labelled

_TOLERANCE_PERCENT = 0.2
_MOST_TRIALS = 25
_SATURATED_PERCENT = 99.5
_FIRST_TRY_S = 1e-3
_WIDEST_LIMITS_S = (1e-7, 60.0)
_SUGGESTED_FILLS_PERCENT = (55.0, 75.0, 25.0)
"""Room for shading comes first. The others suit a high pedestal, and a well that fills early."""
_STEEPEST_USUAL_BAND_UM = (3.0, 5.0)
_LONGEST_SUGGESTED_S = 0.5


class NoSuchFill(InstrumentError):
    """The camera works, but no time gives the level."""


def find_integration_time(
    bench: PartBench,
    fill_percent: float,
    region: Mask,
    polarity: Polarity | None,
    longest_s: float = _WIDEST_LIMITS_S[1],
) -> float:
    """If counts fall with flux, the range fills from its top. Unless stated, both are tried."""
    limits_s = bench.camera.settings.limits or _WIDEST_LIMITS_S
    limits_s = limits_s[0], max(min(limits_s[1], longest_s), limits_s[0])
    first_s = bench.attempt(bench.camera.read_integration_time) or _FIRST_TRY_S
    misses = []
    for way in [polarity] if polarity else ["rising", "falling"]:
        measure = partial(_fill_percent, bench, region, way == "falling")
        tried = _search(measure, fill_percent, first_s, limits_s)
        if _runs_backwards(tried):
            continue
        time_s = min(tried, key=lambda t: abs(tried[t] - fill_percent))
        # A camera that sets its time in coarse steps may come no closer than this.
        if abs(tried[time_s] - fill_percent) <= 10 * _TOLERANCE_PERCENT:
            return time_s
        misses.append(f"the nearest was {tried[time_s]:.1f} % at {format_duration(time_s)}")
    raise NoSuchFill(
        f"{bench.camera.label}: no integration time fills {fill_percent:g} % of the range; "
        + (misses[0] if misses else "its counts do not change with it as its polarity says")
    )


def working_time_s(
    bench: PartBench, capture: Capture, plan: Sequence[Labelled], setup: Setup, region: Mask
) -> float | None:
    """A time that keeps in range every level which shares a capture's time, to two digits.

    It is measured while the bench still stands as for that capture, and shortened for the hottest
    level by Planck's law. Background flux does not grow with the source, so that errs safely.
    """
    if not bench.camera.settings.can_set_integration_time():
        return None
    room_c = bench.spec.options.room.temperature
    seen_c = capture.blackbody_c if capture.conditions.unobstructed else None
    seen_c = room_c if seen_c is None else seen_c
    setting = next(p.setting(INTEGRATION_TIME) for p in plan if p.id == capture.id)
    levels_c = [p.conditions.blackbody_c for p in plan if p.setting(INTEGRATION_TIME) == setting]
    hottest_c = max([seen_c, *(level_c for level_c in levels_c if level_c is not None)])
    spectrum = Spectrum.of_band(setup.band_um or _STEEPEST_USUAL_BAND_UM)
    seen, hottest = spectrum.radiance([seen_c, hottest_c])
    longest_s = max(capture.integration_time_s or 0.0, _LONGEST_SUGGESTED_S)
    for fill_percent in _SUGGESTED_FILLS_PERCENT:
        with suppress(NoSuchFill):
            time_s = find_integration_time(bench, fill_percent, region, setup.polarity, longest_s)
            time_s *= float(seen / hottest)
            shortest_s = (bench.camera.settings.limits or (0.0, math.inf))[0]
            return max(float(f"{time_s:.2g}"), shortest_s)
    return None


def _search(
    measure: Callable[[float], float],
    fill_percent: float,
    time_s: float,
    limits_s: tuple[float, float],
) -> dict[float, float]:
    """The secant method on the median count, which is nearly linear in time. Gives every try."""
    tried: dict[float, float] = {}
    for _ in range(_MOST_TRIALS):
        time_s = min(max(float(f"{time_s:.4g}"), limits_s[0]), limits_s[1])
        if time_s in tried:
            break
        tried[time_s] = measure(time_s)
        if abs(tried[time_s] - fill_percent) <= _TOLERANCE_PERCENT or _runs_backwards(tried):
            break
        # A camera that stays at the empty end for a hundred times as long is in fact full.
        if max(tried.values()) == 0 and time_s > 100 * min(tried):
            break
        time_s = _next_time_s(tried, fill_percent)
    return tried


def _runs_backwards(tried: dict[float, float]) -> bool:
    return tried[max(tried)] < tried[min(tried)] - 5 * _TOLERANCE_PERCENT


def _next_time_s(tried: dict[float, float], fill_percent: float) -> float:
    last_s, last = next(reversed(tried.items()))
    usable = [(t, fill) for t, fill in tried.items() if fill < _SATURATED_PERCENT]
    if last >= _SATURATED_PERCENT:
        below_s = max((t for t, _ in usable if t < last_s), default=None)
        return last_s / 4 if below_s is None else (below_s + last_s) / 2
    earlier_s, earlier = usable[-2] if len(usable) > 1 else (0.0, 0.0)
    if last == earlier:
        return last_s * (4 if last < fill_percent else 0.25)
    guess_s = last_s + (fill_percent - last) * (last_s - earlier_s) / (last - earlier)
    return min(max(guess_s, last_s / 10), last_s * 10)


def _fill_percent(bench: PartBench, region: Mask, falling: bool, time_s: float) -> float:
    medians = []

    def take(frame: Frame) -> bool:
        medians.append(float(np.median(frame[region])))
        return False

    bench.command(partial(bench.camera.set_integration_time, time_s))
    with bench.clock.pulse.allowing(time_s):
        bench.attempt(partial(bench.camera.grab, take))
    percent: float = 100 * medians[-1] / (2**bench.camera_info.bits - 1)
    return 100 - percent if falling else percent
