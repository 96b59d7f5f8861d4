"""The bad-pixel map in figures: counts, whole lines and clusters."""

from collections.abc import Collection

import numpy as np

from procedures.arrays import Array, Mask
from procedures.figures import Operability
from procedures.reasons import Reason


def describe_map(
    flags: Array, region: Mask, skipped: Collection[Reason], line_percent: float, whole: bool
) -> Operability:
    """Count a map. It is not `whole` if dead pixels could not be looked for."""
    from scipy import ndimage

    bad = flags != 0
    sizes = np.bincount(ndimage.label(bad, np.ones((3, 3)))[0].ravel())[1:]
    lines = [
        np.flatnonzero(
            bad.any(axis) & (100 * bad.sum(axis) >= line_percent * region.sum(axis))
        ).tolist()
        for axis in (1, 0)
    ]
    counts = {reason: int(np.count_nonzero(flags & reason.value)) for reason in Reason}
    return Operability(
        count=int(bad.sum()),
        operability_percent=float(100 * (1 - bad.sum() / region.sum())) if whole else None,
        by_reason={r.key: None if r in skipped and not n else n for r, n in counts.items()},
        rows=lines[0],
        columns=lines[1],
        clusters=int(np.count_nonzero(sizes > 1)),
        largest_cluster=int(sizes.max(initial=0)),
        clusters_by_size={
            str(size): int(count)
            for size, count in zip(*np.unique(sizes, return_counts=True), strict=True)
        },
    )
