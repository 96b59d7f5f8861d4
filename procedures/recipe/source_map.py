"""The recipe's `source_map`: which captures are views of the source, and whether they suffice."""

from collections.abc import Sequence

import numpy as np

from instruments.settings import Settings
from procedures.captures import Labelled
from procedures.errors import InputError
from procedures.poses import in_pixels
from procedures.selectors import Item, Selector, listing, select

_WHERE = ("source_map", "captures")
_LEAST_MOVED = 3
_USUAL_SHAPE = (512, 640)


class SourceMap(Settings):
    """Finds the blackbody's own unevenness, and keeps it out of every table."""

    captures: Selector
    """Views of the source at home and moved, at one temperature or more."""

    def views(self, captures: Sequence[Item]) -> dict[float, list[Item]]:
        """The views at each temperature that has a moved one, coldest first. Raises InputError."""
        selected = [c for c in select(self.captures, captures, _WHERE) if shows_the_blackbody(c)]
        groups: dict[tuple[object, ...], list[Item]] = {}
        for capture in selected:
            groups.setdefault(capture.conditions.apart_from(), []).append(capture)
        found: dict[float, list[Item]] = {}
        # Of several integration times at one temperature, the one with the most views serves.
        for views in sorted(groups.values(), key=len):
            if any(view.conditions.moved for view in views):
                if (at_c := views[0].conditions.blackbody_c) is None:
                    raise InputError(f"needs the blackbody's temperature in {views[0]}", _WHERE)
                found[at_c] = views
        if not found:
            raise InputError(f"has no view with a `shift` or a `turn`:{listing(selected)}", _WHERE)
        for at_c, views in found.items():
            if why := why_too_few(views):
                raise InputError(f"cannot determine the map at {at_c:g} °C: {why}", _WHERE)
        return dict(sorted(found.items()))


def shows_the_blackbody(capture: Labelled) -> bool:
    """Whether the capture is of the blackbody, as far as is known."""
    conditions = capture.conditions
    return conditions.source in (None, "blackbody") and conditions.shutter != "closed"


def why_too_few(views: Sequence[Labelled]) -> str | None:
    """Why views cannot give a map, as far as their labels tell."""
    shifts = [in_pixels(view.conditions.shift, _USUAL_SHAPE) for view in views]
    stated = np.array([shift for shift in shifts if shift]).reshape(-1, 2)
    unknown = shifts.count(None)
    places = len(set(shifts) - {None, (0.0, 0.0)}) + unknown
    if places < _LEAST_MOVED:
        return f"too few views: it needs {_LEAST_MOVED} different shifts or more, and has {places}"
    if not len(stated):
        return "no view is at home, so nothing says where the references saw the source"
    if not unknown:
        widths = np.linalg.svd(stated - stated.mean(axis=0), compute_uv=False)
        if widths[1] < 0.1 * widths[0]:
            return (
                "its shifts are too alike, as they lie along one line. Move the source both "
                "sideways and up or down"
            )
    return None
