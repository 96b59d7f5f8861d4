"""Refusing a limit that a plan's captures cannot measure, before hours are spent on them.

Each rule holds whatever the counts turn out to be. What depends on them is left to analysis.
"""

from bisect import bisect_left
from collections.abc import Callable, Hashable, Iterator, Sequence

from instruments.planck import Spectrum
from procedures.axes import BLACKBODY, INTEGRATION_TIME, LEVEL_AXES, Axis
from procedures.captures import NEAR_K, NEAR_SHARE, UNCHANGED
from procedures.errors import InputError
from procedures.planning.expand import PlannedCapture
from procedures.reasons import FRAMES_FOR_NOISE_RULES, Reason
from procedures.recipe.limits import FIGURES, OfCamera, OfCapture, OfCheck
from procedures.recipe.model import Recipe
from procedures.selectors import select
from procedures.summary import NOISE_TERMS

_PER_KELVIN = {
    "residual_temperature",
    "refreshed_residual_temperature",
    "responsivity",
    "netd",
    "netd_without_drift",
    "netd_pixels",
    *(f"corrected_noise_{term}" for term in NOISE_TERMS),
}
_OF_NOISE = {"netd", "netd_without_drift"}
_OF_A_CHECKS_NOISE = {"total_noise", "temporal_noise", "spatial_noise", "correctability"}
_OF_LONG_STACKS = {"noisy_pixels", "netd_pixels", "blinking_pixels"}
_OF_RESPONSE = {"dead_pixels", "over_responsive_pixels", "stuck_pixels", "responsivity_spread"}
_RULES = {f"{r.key}_pixels": r.key for r in Reason if r not in (Reason.CLAMPED, Reason.LISTED)}
_STEEPEST_BAND_UM = (1.0, 1.7)
_SECTIONS = {
    "prnu": "uniformity",
    "dsnu": "uniformity",
    **dict.fromkeys(
        ["read_noise", "well_capacity", "linearity_error", "background_current"], "photon_transfer"
    ),
    "temperature_error": "radiometry",
    "stray_radiation": "stray_radiation",
}


def refuse_unmeasurable(
    recipe: Recipe, captures: Sequence[PlannedCapture], has_band: bool, in_kelvin: bool
) -> None:
    """Raises InputError, located at the limit. Frames that are `in_kelvin` hold temperatures."""
    for name, limits in recipe.limits.items():
        needs = [*_of_the_camera(name, recipe, captures, has_band, in_kelvin)]
        if isinstance(FIGURES[name], OfCheck):
            for limit in limits:
                needs += _of_a_table(name, limit.table, recipe, captures)
        for limit in limits:
            if name.startswith("corrected_") and not (limit.captures and recipe.tables):
                needs += _of_a_table(name, None, recipe, captures)
            needs += _of_each(name, select(limit.captures, captures, ("limits", name, "captures")))
        if needs:
            raise InputError(f"cannot be measured: it needs {needs[0]}", ("limits", name))


def _of_the_camera(
    name: str, recipe: Recipe, captures: Sequence[PlannedCapture], has_band: bool, in_kelvin: bool
) -> Iterator[str]:
    """What the figure needs and the plan lacks."""
    most_frames, rules = max(c.frames for c in captures), recipe.bad_pixels.rules
    temperatures, times = (_most_levels(captures, axis) for axis in (BLACKBODY, INTEGRATION_TIME))
    figure = FIGURES[name]
    of_the_map = isinstance(figure, OfCamera) and figure.key == "bad_pixels"
    if name in _SECTIONS and getattr(recipe, _SECTIONS[name]) is None:
        yield f"the recipe to have a section `{_SECTIONS[name]}`"
    if _SECTIONS.get(name) == "photon_transfer" and most_frames < 2:
        yield "captures of two frames or more"
    if name == "indication_error" and not in_kelvin:
        yield "a camera whose pixel_values are temperatures"
    if name == "responsivity" and in_kelvin:
        yield "frames of counts"
    if name in _PER_KELVIN and temperatures < 2 and not in_kelvin:
        yield "two captures that differ in blackbody temperature alone"
    if (name in _OF_NOISE or isinstance(figure, OfCapture)) and most_frames < 2:
        yield "a capture of two frames or more"
    if name in ("prnu", "dsnu") and (section := recipe.uniformity):
        pair = (select(one, captures, ())[0] for one in (section.dark, section.bright))
        if any(capture.frames < 2 for capture in pair):
            yield "two frames or more in the dark capture and in the bright one"
    if name in _OF_LONG_STACKS and most_frames < FRAMES_FOR_NOISE_RULES:
        yield f"a capture of {FRAMES_FOR_NOISE_RULES} frames or more"
    looks_for_dead = of_the_map and (rules is None or "dead" in rules)
    if (name in _OF_RESPONSE or looks_for_dead) and _has_one_level(captures):
        yield "two levels, to tell which pixels respond"
    if name == "nonlinear_pixels" and max(temperatures, times) < 3:
        yield "three temperatures or three integration times"
    if name == "linear_range" and max(temperatures if has_band else 0, times) < 3:
        yield "three integration times, or three temperatures and the camera's band"
    if rules is not None and name in _RULES and _RULES[name] not in rules:
        yield f"the rule {_RULES[name]}, which bad_pixels.rules leaves out"


def _of_each(name: str, captures: Sequence[PlannedCapture]) -> Iterator[str]:
    for capture in captures:
        view = capture.conditions
        if name != "responsivity" and capture.frames < 2:
            yield f"two frames or more in {capture}"
        if name in ("netd", "responsivity") and (view.blackbody_c is None or not view.unobstructed):
            yield f"an open view of the blackbody, which {capture} lacks"


def _of_a_table(
    name: str, table: str | None, recipe: Recipe, captures: Sequence[PlannedCapture]
) -> Iterator[str]:
    table = table or next(iter(recipe.tables), None)
    if table is None:
        yield "a table to check"
        return
    picks = recipe.tables[table].pick(captures, ("tables", table))
    references = [c for group in picks.values() for own in group.values() for c in own]
    numbers, levels = {c.id for c in references}, set(map(_settings, references))
    is_surely_near = _nearness_to([] if recipe.tables[table].donors() else references)
    checks = [
        check
        for check in recipe.verifying(captures)
        if check.id not in numbers
        and (check.conditions.blackbody_c is None or _settings(check) not in levels)
        and not is_surely_near(check)
    ]
    if not checks:
        yield f"a verifying capture that is far enough from the references of table {table!r}"
    elif name in _OF_A_CHECKS_NOISE and all(check.frames < 2 for check in checks):
        yield "a verifying capture of two frames or more"
    elif name == "refreshed_residual_temperature" and not _can_refresh(recipe, table, captures):
        yield (
            f"a lens cap, or a closed shutter besides those that table {table!r} names as `shutter`"
        )
    elif name == "scr" and all(check.conditions.uniform for check in checks):
        yield "a verifying capture of a sky or a scene"


def _can_refresh(recipe: Recipe, table: str, captures: Sequence[PlannedCapture]) -> bool:
    method = recipe.tables[table]
    stored = {capture.id for capture in method.shutters(captures, ("tables", table))}
    closed = [c for c in captures if c.conditions.shutter == "closed" and c.id not in stored]
    has_cap = any(capture.conditions.source == "lens_cap" for capture in captures)
    return not method.companion and (has_cap or bool(stored and closed))


def _settings(capture: PlannedCapture, *ignored: Axis) -> tuple[Hashable, ...]:
    """Like `apart_from`, but a time that is yet to be found equals only the same search."""
    return tuple(
        capture.setting(axis) if axis is INTEGRATION_TIME else capture.conditions.along(axis)
        for axis in LEVEL_AXES
        if axis not in ignored
    )


def _repeats(check: PlannedCapture, reference: PlannedCapture) -> bool:
    return check.conditions.blackbody_c is not None and _settings(check) == _settings(reference)


def _nearness_to(references: Sequence[PlannedCapture]) -> Callable[[PlannedCapture], bool]:
    """Whether a check's counts will be near a reference's, in any band, short-wave to linear."""
    levels_c = sorted({t for c in references if (t := c.conditions.blackbody_c) is not None})
    settings = {_settings(reference, BLACKBODY) for reference in references}
    steepest = Spectrum.of_band(_STEEPEST_BAND_UM)

    def is_surely_near(check: PlannedCapture) -> bool:
        check_c = check.conditions.blackbody_c
        if check_c is None or not levels_c or settings != {_settings(check, BLACKBODY)}:
            return False
        at = bisect_left(levels_c, check_c)
        around_c = levels_c[max(at - 2, 0) : at + 2]
        near_c, *others_c = sorted(around_c, key=lambda level_c: abs(level_c - check_c))
        if not others_c:
            return abs(check_c - near_c) < NEAR_K
        onward_c = [t for t in others_c if (t - near_c) * (check_c - near_c) > 0] or others_c
        three_c = [near_c, check_c, min(onward_c, key=lambda level_c: abs(level_c - near_c))]
        return all(
            abs(own - near) < 0.9 * NEAR_SHARE * abs(far - near)
            for near, own, far in (three_c, steepest.radiance(three_c))
        )

    return is_surely_near


def _has_one_level(captures: Sequence[PlannedCapture]) -> bool:
    return all(capture is captures[0] or _repeats(capture, captures[0]) for capture in captures)


def _most_levels(captures: Sequence[PlannedCapture], along: Axis) -> int:
    """The most values that one axis takes while all of the others keep theirs."""
    values: dict[Hashable, set[Hashable]] = {}
    for capture in captures:
        if (value := capture.setting(along)) != UNCHANGED:
            values.setdefault(_settings(capture, along), set()).add(value)
    return max(map(len, values.values()), default=0)
