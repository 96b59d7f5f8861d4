"""What a limit that is met leaves unsaid."""

from collections.abc import Iterator

from instruments.quantities import format_duration
from procedures.findings import INDICATION, Code, Finding
from procedures.recipe.limits import OF_EACH_CAPTURE
from procedures.summary import LimitResult, Summary

_MOST_TIMES = 3


def limit_findings(summary: Summary) -> Iterator[Finding]:
    """Call this once the limits are judged."""
    captures = {capture.id: capture for capture in summary.captures}
    for limit in summary.limits:
        if limit.name not in ("netd", "responsivity"):
            continue
        if limit.passed and not limit.captures:
            yield from _other_times(limit, summary)
        elif limit.captures and limit.capture and (worst := captures[limit.capture]).caveat:
            message = f"The {limit.name} of {worst} is rough: {worst.caveat}."
            yield Finding.of(Code.NETD_UNCERTAIN, message, [worst])
    judged = {limit.name for limit in summary.limits}
    error_k = summary.indication.error_k if summary.indication else None
    if judged and "indication_error" not in judged and error_k is not None:
        message = f"No limit judges the camera's temperatures, which are up to {error_k:.2f} K off."
        yield Finding.of(Code.INDICATION_UNJUDGED, message, [INDICATION])


def _other_times(limit: LimitResult, summary: Summary) -> Iterator[Finding]:
    """A limit on a headline figure speaks for one integration time, and the run may have others."""
    headline = next((c for c in summary.captures if c.id == summary.response.noise), None)
    if headline is None or not (own_s := headline.conditions.integration_time_s):
        return
    read, own_c = OF_EACH_CAPTURE[limit.name].read, headline.blackbody_c or 0.0
    # Of each time, the capture that is nearest to the headline's temperature comes last.
    ordered = sorted(summary.captures, key=lambda c: -abs((c.blackbody_c or 0.0) - own_c))
    values = {
        time_s: value
        for c in ordered
        if (time_s := c.conditions.integration_time_s) and (value := read(c)) is not None
    }
    missed = [
        f"{values[time_s]:.4g} {limit.unit} at {format_duration(time_s)}"
        for time_s in sorted(values, key=lambda time_s: abs(time_s - own_s))
        if time_s != own_s and limit.margin(values[time_s]) < 0
    ]
    if missed:
        more = f", and {len(missed) - _MOST_TIMES} more" if len(missed) > _MOST_TIMES else ""
        yield Finding.of(
            Code.OTHER_TIMES,
            f"The limit on {limit.name} is met at {format_duration(own_s)}, but other integration "
            f"times of the run would not meet it: {', '.join(missed[:_MOST_TIMES])}{more}.",
        )
