"""How a source approaches its setpoint: at its full rate, then with a first-order lag."""

import math

from instruments.roles import SourceSettings


def _rate(source: SourceSettings, start_c: float, target_c: float) -> float:
    return source.heating_rate if target_c > start_c else source.cooling_rate


def temperature_after(
    source: SourceSettings, start_c: float, target_c: float, elapsed_s: float
) -> float:
    """Solves dT/dt = (target − T) / lag, limited to the heating or cooling rate."""
    rate, gap = _rate(source, start_c, target_c), abs(target_c - start_c)
    knee = min(gap, rate * source.lag)
    ramp_s = (gap - knee) / rate
    if elapsed_s <= ramp_s:
        left = gap - rate * elapsed_s
    else:
        left = knee * math.exp((ramp_s - elapsed_s) / source.lag) if knee else 0.0
    return target_c - math.copysign(left, target_c - start_c)


def time_to_band(source: SourceSettings, start_c: float, target_c: float, band_k: float) -> float:
    """Seconds until the source is within a band of its target."""
    rate, gap = _rate(source, start_c, target_c), abs(target_c - start_c)
    if gap <= band_k:
        return 0.0
    knee = max(min(gap, rate * source.lag), band_k)
    return (gap - knee) / rate + source.lag * math.log(knee / band_k)
