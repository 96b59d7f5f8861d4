"""Finding the integration time that fills a share of the camera's range."""

from functools import partial

import numpy as np

from instruments.errors import InstrumentError
from instruments.quantities import format_duration
from instruments.roles import Frame
from procedures.acquisition.bench import Bench

_TOLERANCE_PERCENT = 0.2
_MOST_TRIALS = 25
_SATURATED_PERCENT = 99.5
_FIRST_TRY_S = 1e-3
_WIDEST_LIMITS_S = (1e-7, 60.0)


def find_integration_time(bench: Bench, fill_percent: float) -> float:
    """The secant method on the median count, which is nearly linear in time."""
    shortest_s, longest_s = bench.camera.settings.limits or _WIDEST_LIMITS_S
    time_s = bench.attempt("camera", bench.camera.read_integration_time) or _FIRST_TRY_S
    tried: dict[float, float] = {}
    for _ in range(_MOST_TRIALS):
        time_s = min(max(float(f"{time_s:.4g}"), shortest_s), longest_s)
        if time_s in tried:
            break
        bench.command("camera", partial(bench.camera.set_integration_time, time_s))
        tried[time_s] = bench.attempt("camera", partial(_fill_percent, bench))
        if abs(tried[time_s] - fill_percent) <= _TOLERANCE_PERCENT:
            break
        time_s = _next_time_s(tried, fill_percent)
    time_s = min(tried, key=lambda t: abs(tried[t] - fill_percent))
    # A camera that sets its time in coarse steps may come no closer than this.
    if abs(tried[time_s] - fill_percent) > 10 * _TOLERANCE_PERCENT:
        raise InstrumentError(
            f"{bench.camera.label}: no integration time fills {fill_percent:g} % of the range; "
            f"the nearest was {tried[time_s]:.1f} % at {format_duration(time_s)}"
        )
    return time_s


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


def _fill_percent(bench: Bench) -> float:
    medians = []

    def take(frame: Frame) -> bool:
        medians.append(float(np.median(frame)))
        return False

    bench.camera.grab(take)
    full_scale: int = 2**bench.camera_info.bits - 1
    return 100 * medians[0] / full_scale
