"""Whether the blackbodies of one run agree with each other."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import combinations

from procedures.analysis.captures.survey import Survey
from procedures.analysis.evidence import numbers
from procedures.analysis.source import GreySource
from procedures.captures import Capture
from procedures.findings import Code, Finding, of_capture

_AGREEING_K = 0.1
"""Twice the usual settling band. Two sound plates that read alike look alike to within this."""
_CONTRADICTIONS = {Code.SPOILT_CAPTURE: "evenness", Code.WRONG_LABEL: "temperature"}


def compare_blackbodies(
    survey: Survey,
    source: GreySource,
    dn_per_k: Callable[[Capture], float | None],
    found: Iterable[Finding],
) -> list[Finding]:
    """`found` may hold contradictions between captures, for which the plates may be to blame."""
    seen = [c for c in survey.usable if c.conditions.using and c.conditions.unobstructed]
    if len(_names(seen)) < 2:
        return []
    return [*_at_one_temperature(seen, survey, source, dn_per_k), *_as_a_cause(seen, found)]


def _at_one_temperature(
    seen: Sequence[Capture],
    survey: Survey,
    source: GreySource,
    dn_per_k: Callable[[Capture], float | None],
) -> Iterator[Finding]:
    levels: dict[object, dict[str | None, Capture]] = {}
    for capture in seen:
        if capture.blackbody_c is not None:
            takes = levels.setdefault(capture.conditions.apart_from(), {})
            takes.setdefault(capture.conditions.using, capture)
    said = set()
    for one, other in (
        pair for takes in levels.values() for pair in combinations(takes.values(), 2)
    ):
        pair = frozenset(_names([one, other]))
        if pair in said or not (slope := dn_per_k(one)):
            continue
        seen_k = (survey.level_dn(other) - survey.level_dn(one)) * (survey.direction or 1) / slope
        excess_k = seen_k - (source.apparent_c(other) - source.apparent_c(one))
        if abs(excess_k) > _AGREEING_K:
            said.add(pair)
            yield Finding.of(
                Code.PLATES_DISAGREE,
                f"At {one.conditions.blackbody_c:g} °C, the blackbody {other.conditions.using} "
                f"looks {abs(excess_k):.2f} K {'warmer' if excess_k > 0 else 'colder'} than the "
                f"blackbody {one.conditions.using}, with their readings and emissivities allowed "
                f"for ({numbers([one, other])}). Drift of the camera would look the same.",
                [one, other],
            )


def _as_a_cause(seen: Sequence[Capture], found: Iterable[Finding]) -> Iterator[Finding]:
    for finding in found:
        doubted = [capture for capture in seen if of_capture(capture.id) in finding.about]
        if finding.code in _CONTRADICTIONS and doubted:
            yield Finding.of(
                Code.PLATES_DISAGREE,
                f"The blackbodies {_listed(_names(seen))} may disagree in "
                f"{_CONTRADICTIONS[finding.code]}: the contradiction is in {numbers(doubted)}, "
                f"taken on {_listed(_names(doubted))}.",
                doubted,
            )


def _names(captures: Iterable[Capture]) -> list[str]:
    return list(dict.fromkeys(capture.conditions.using or "" for capture in captures))


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
