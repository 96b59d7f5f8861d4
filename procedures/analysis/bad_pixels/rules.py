"""The bad-pixel rules. One that lacks its data is skipped with a warning, never guessed."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from procedures.analysis.bad_pixels.misfits import PATCH, fit_pixels
from procedures.analysis.bad_pixels.offsets import offset_outliers
from procedures.analysis.bad_pixels.pixel_map import PixelMap
from procedures.analysis.bad_pixels.views import NEAR_THE_LEVELS
from procedures.analysis.evidence import Evidence, Notes, Unmeasurable, known, or_none
from procedures.arrays import Array, Mask, span, within
from procedures.errors import InputError
from procedures.findings import Code, Finding
from procedures.reasons import FRAMES_FOR_NOISE_RULES, Reason
from procedures.recipe.model import Recipe
from procedures.recipe.sections import BadPixels, Thresholds
from procedures.robust import natural_ends, patches_in, sample

_NO_RESPONSE = 0.15
"""Under this share of the response around it a pixel is dead, however wide the spread."""
_SPREAD_OF_NOISE = 0.8
"""The share of the reach of a short stack's std that is the pixels', and not its own scatter."""
_MOST_FLAGGED_LATE = 0.02
"""A share of the pixels. Sound arrays have a tenth of it that only their checks show."""
_FEW_CHANGED = 0.0025
"""A share of the pixels that switch slowly in a sound array, and need no word."""


def _dead(found: PixelMap, limits: Thresholds) -> Mask:
    relative = known(found.response.levels).relative
    threshold = limits.dead
    if "dead" not in limits.model_fields_set:
        threshold = min(threshold, max(_reach(relative, found)[0], _NO_RESPONSE))
    return relative < threshold


def _over_responsive(found: PixelMap, limits: Thresholds) -> Mask:
    relative = known(found.response.levels).relative
    threshold = limits.over_responsive
    if "over_responsive" not in limits.model_fields_set:
        threshold = max(threshold, _reach(relative, found)[1])
    return relative > threshold


def _reach(image: Array, found: PixelMap, floor: float = _NO_RESPONSE) -> tuple[float, float]:
    """The natural ends of the spread of the good pixels above a floor."""
    counted = found.good & (image > floor) & np.isfinite(image)
    return natural_ends(sample(image, counted)) if counted.any() else (0.0, 0.0)


def _stuck(found: PixelMap, limits: Thresholds) -> Mask:
    return np.abs(known(found.response.levels).step) <= limits.stuck


def _saturated(found: PixelMap, _: Thresholds) -> Mask:
    """In the captures that tables rest on. A hot check may clip pixels that are sound below it."""
    pair = or_none(found.response.levels)
    levels = [pair.low, pair.high] if pair else []
    captures = found.survey.sound([*levels, *found.references] or found.evidence.captures)
    if not captures:
        raise Unmeasurable("the whole array is saturated")
    railed = np.zeros_like(found.survey.region)
    for capture in captures:
        railed |= found.survey.railed(capture)
    return railed


def _noisy(found: PixelMap, limits: Thresholds) -> Mask:
    capture = found.long_noise_capture()
    noise, seen = np.sqrt(capture.read("variance")), found.survey.captures[capture.id]
    # A quiet pixel that sits between two counts has a std of half their step.
    usual = max(float(np.mean(noise, where=found.good)), seen.quantum_dn / 2)
    if not usual > 0:
        raise Unmeasurable("the frames have no temporal noise")
    threshold = limits.noisy * usual
    if "noisy" not in limits.model_fields_set:
        threshold = max(threshold, _SPREAD_OF_NOISE * _reach(noise, found, floor=0)[1])
    return np.asarray(noise > threshold)


def _netd(found: PixelMap, limits: Thresholds) -> Mask:
    """Çalık's Algorithm 3, on temporal noise, and flagging too what has no positive NETD."""
    # Shading lowers the signal in the corners, which is no fault of the pixels there.
    netd_mk = known(found.response.netd_mk) * known(found.response.levels).shading
    if not found.survey.captures[found.long_noise_capture().id].resolves_noise:
        raise Unmeasurable("the temporal noise is under half a count")
    threshold_mk, region = limits.netd_start * 1000, found.survey.region
    measured = netd_mk[region & (netd_mk > 0)]
    for _ in range(100):
        passing = measured[measured <= threshold_mk]
        if passing.size < np.count_nonzero(region) / 2:
            raise Unmeasurable(f"most pixels have no NETD between 0 and {threshold_mk:.0f} mK")
        threshold_mk, before = limits.netd * float(passing.mean()), threshold_mk
        if threshold_mk == before:
            break
    if "netd" not in limits.model_fields_set:
        threshold_mk = max(threshold_mk, _reach(netd_mk, found, floor=0)[1])
    # A pixel that responds can show no noise by chance, if the noise is near one count.
    return np.asarray(~((netd_mk >= 0) & (netd_mk <= threshold_mk)))


def _blinking(found: PixelMap, limits: Thresholds) -> Mask:
    pool = found.survey.blinks
    if not pool.captures:
        raise Unmeasurable(f"no noisy, uniform capture has {FRAMES_FOR_NOISE_RULES} frames or more")
    # A noisy pixel has a wide range too, and already has its reason.
    jumps = (pool.range_sigmas > limits.blinking_range) & (found.flags & Reason.NOISY.value == 0)
    return np.asarray(jumps | (pool.correlation_sigmas(found.survey.region) > limits.blinking))


def _nonlinear(found: PixelMap, limits: Thresholds) -> Mask:
    bent = [own.nonlinear(limits.nonlinear) for own in found.misfits if own.bend is not None]
    if not bent:
        raise Unmeasurable(
            "it needs three sound, known levels of temperature or of integration time"
        )
    return np.asarray(np.any(bent, axis=0))


def _railed_between(found: PixelMap) -> Mask:
    """Those at a rail in a capture that lies among the references, where they were not."""
    survey, railed = found.survey, np.zeros_like(found.good)
    levels_dn = span(map(survey.level_dn, survey.unsaturated(found.references))) or (0.0, 0.0)
    times_s = span(reference.conditions.integration_time_s for reference in found.references)
    for capture in survey.usable:
        own, margin_dn = capture.conditions, NEAR_THE_LEVELS * (levels_dn[1] - levels_dn[0])
        at_their_time = times_s is None or within(own.integration_time_s, times_s, 0)
        if own.uniform and at_their_time and within(survey.level_dn(capture), levels_dn, margin_dn):
            railed |= survey.railed(capture) & found.good
    return np.asarray(railed & ~patches_in(railed, PATCH))


# Gross faults come first, so that the statistics of the later rules can leave them out.
_RULES: dict[Reason, Callable[[PixelMap, Thresholds], Mask]] = {
    Reason.DEAD: _dead,
    Reason.OVER_RESPONSIVE: _over_responsive,
    Reason.STUCK: _stuck,
    Reason.SATURATED: _saturated,
    Reason.OFFSET: offset_outliers,
    Reason.NOISY: _noisy,
    Reason.NETD: _netd,
    Reason.BLINKING: _blinking,
    # Last, since a pixel that is noisy or blinks misses any line.
    Reason.NONLINEAR: _nonlinear,
}
_POOLED = {Reason.NONLINEAR, Reason.BLINKING}
"""These draw on all of a view's captures. The others follow from those of its response."""


@dataclass(frozen=True)
class RulesApplied:
    """The map, and what could not be looked for."""

    found: PixelMap
    skipped: set[Reason]
    changed: Mask
    """The pixels that died or switched between captures."""
    notes: Notes


def apply_rules(views: Sequence[PixelMap], section: BadPixels) -> RulesApplied:
    """Each rule sees what the earlier ones have flagged. The first view is the whole session."""
    found = views[0]
    blank, notes = np.zeros_like(found.good), Notes()
    for seen in found.survey.captures.values():
        blank.flat[seen.not_numbers] = True
    found = found.flagged(blank, Reason.DEAD)
    for name in section.listed:
        found = found.flagged(_listed(name, found.evidence), Reason.LISTED)
    skipped: dict[str, list[Reason]] = {}
    wanted = [r for r in _RULES if section.rules is None or r.key in section.rules]
    for reason, rule in _RULES.items():
        views = [replace(view, flags=found.flags) for view in views]
        if reason is Reason.NONLINEAR and _POOLED & {*wanted}:
            views = [_with_misfits(view) for view in views]
        try:
            if reason not in wanted:
                raise Unmeasurable("the recipe leaves the rule out")
            if not found.good.any():
                raise Unmeasurable("no good pixel is left")
            whole, *parts = views
            bad = rule(whole, section.thresholds)
            for part in (p for p in parts if reason in _POOLED or p.response is not whole.response):
                with suppress(Unmeasurable):
                    bad = bad | rule(part, section.thresholds)
            found = found.flagged(bad, reason)
        except Unmeasurable as why:
            notes.null([f"bad_pixels.by_reason.{reason.key}"], why)
            skipped.setdefault(str(why), []).append(reason)
    before = found.good
    if Reason.SATURATED in wanted:
        found = found.flagged(_railed_between(found), Reason.SATURATED)
    for own in (own for view in views for own in view.misfits if Reason.BLINKING in wanted):
        jumped = own.changed(section.thresholds.nonlinear)
        found = found.flagged(jumped & found.good, Reason.BLINKING)
    if isinstance(found.response.levels, Unmeasurable) and Reason.DEAD in wanted:
        notes.null(
            ["bad_pixels"], f"dead pixels could not be looked for, as {found.response.levels}"
        )
    elif sum(map(len, skipped.values())) == len(_RULES):
        notes.null(["bad_pixels"], "no bad-pixel rule was applied")
    for cause, reasons in skipped.items():
        if reasons[0] in wanted:
            message = f"Bad-pixel rules skipped ({', '.join(r.key for r in reasons)}): {cause}."
            notes.findings.append(Finding.of(Code.RULES_SKIPPED, message))
    return RulesApplied(
        found, {reason for own in skipped.values() for reason in own}, before & ~found.good, notes
    )


def _with_misfits(view: PixelMap) -> PixelMap:
    fits = (fit_pixels(series, view.good) for series in view.series)
    return replace(view, misfits=[own for own in fits if own])


def flagging_findings(applied: RulesApplied, recipe: Recipe) -> Iterator[Finding]:
    """Pixels that are flagged for what they did in checks are left out of those very checks."""
    flags, region = applied.found.flags, applied.found.survey.region
    late, size = applied.changed | (flags == Reason.NONLINEAR), np.count_nonzero(region)
    if (count := np.count_nonzero(applied.changed)) > _FEW_CHANGED * size:
        yield Finding.of(
            Code.PIXELS_CHANGED, f"{count} pixels died or switched during the run, and are flagged."
        )
    share = np.count_nonzero(late) / size
    if share > _MOST_FLAGGED_LATE and not {"operability", "bad_pixels"} & recipe.limits.keys():
        yield Finding.of(
            Code.MANY_FLAGGED,
            f"{share:.1%} of the pixels bend oddly or changed during the run. They are flagged, so "
            "the checks say nothing of them.",
        )


def _listed(name: str, evidence: Evidence) -> Mask:
    pixels, shape = evidence.attachments[name], evidence.setup.shape
    check_pixel_list(name, pixels, shape)
    mask = np.zeros(shape, bool)
    mask[pixels[:, 0], pixels[:, 1]] = True
    return mask


def check_pixel_list(name: str, pixels: Array, shape: tuple[int, int]) -> None:
    """Refuse a list that was made for a larger frame."""
    outside = pixels[((pixels < 0) | (pixels >= shape)).any(axis=1)]
    if outside.size:
        raise InputError(
            f"{name} lists row {outside[0, 0]}, column {outside[0, 1]}, "
            f"but the frame has {shape[0]} rows and {shape[1]} columns",
            ("bad_pixels", "listed"),
        )
