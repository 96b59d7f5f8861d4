"""Which table to ship: all are judged on the same held-out captures."""

from collections.abc import Mapping, Sequence
from statistics import fmean

from procedures.analysis.evidence import Unmeasurable
from procedures.summary import Check, Rank


def rank_tables(checks: Mapping[str, Sequence[Check]]) -> list[Rank]:
    """Best first, by the worst capture. Tables with no held-out check are not ranked."""
    for figure in ("residual_dn", "local_std_dn"):
        scores = {
            name: {
                c.capture: getattr(c, figure)
                for c in own
                if c.held_out and getattr(c, figure) is not None
            }
            for name, own in checks.items()
        }
        scores = {name: own for name, own in scores.items() if own}
        common = sorted(set.intersection(*map(set, scores.values()))) if len(scores) > 1 else []
        if common:
            values = {name: [own[number] for number in common] for name, own in scores.items()}
            ranks = [
                Rank(name, figure, fmean(own), max(own), common) for name, own in values.items()
            ]
            return sorted(ranks, key=lambda rank: rank.worst_dn)
    raise Unmeasurable("no capture is held out from all of the tables")
