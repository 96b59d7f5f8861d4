"""Which captures of an even source must agree with each other, and which of them nothing sees.

A plan can tell that from its labels, before any capture is taken.
"""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from procedures.axes import BLACKBODY, INTEGRATION_TIME, SOURCE
from procedures.captures import Labelled
from procedures.selectors import Item

MOST_LEVERAGE = 0.99
"""That of a two-point table's reference, when its only check is just too near the other one."""


def even_groups(captures: Iterable[Item], tables: Iterable[Sequence[Labelled]]) -> list[list[Item]]:
    """The open views of one even source in one pose, at any temperature and integration time.

    `tables` has each one's references. It takes their sources to be equally even, so those are one.
    """
    sources = ({c.conditions.along(SOURCE) for c in own if c.conditions.uniform} for own in tables)
    fitted_on = {source for own in sources if len(own) > 1 for source in own}
    groups: dict[object, list[Item]] = {}
    for capture in captures:
        if (own := capture.conditions).uniform and own.unobstructed:
            source = None if own.along(SOURCE) in fitted_on else own.along(SOURCE)
            pose = capture.id if own.shift == "unknown" else (own.shift, own.turn_deg)
            setting = own.apart_from(BLACKBODY, INTEGRATION_TIME, SOURCE)
            groups.setdefault((setting, source, pose), []).append(capture)
    return list(groups.values())


def unseen(
    references: Sequence[Labelled], captures: Iterable[Item], level: Callable[[Item], float]
) -> list[Item]:
    """The references of one table that lie so far from all other levels that nothing sees them.

    A line through the other captures could not tell if such a one were spoilt.
    """
    own = {reference.id for reference in references}
    found = []
    for group in even_groups(captures, [references]):
        levels = np.array([level(capture) for capture in group])
        if sum(capture.id in own for capture in group) > 1 and np.ptp(levels):
            offsets = levels - levels.mean()
            leverages = 1 / len(group) + offsets**2 / (offsets @ offsets)
            found += [c for c, h in zip(group, leverages, strict=True) if h > MOST_LEVERAGE]
    return [capture for capture in found if capture.id in own]
