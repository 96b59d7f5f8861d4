"""Trying A's table on B's captures, by the checks that a run makes."""

from instruments.planck import Spectrum
from procedures.analysis.captures.survey import survey_captures
from procedures.analysis.evidence import Evidence
from procedures.analysis.source import GreySource
from procedures.analysis.tables.checks import Verifier
from procedures.analysis.tables.fit import FittedTables
from procedures.analysis.tables.image_metrics import Pixels
from procedures.analysis.tables.stored import StoredTable, responsivity_of, used_by
from procedures.captures import Capture
from procedures.comparison.result import Trial
from procedures.correction.calibration import Calibration
from procedures.correction.tables import TableSet
from procedures.recipe.model import Recipe


def try_tables(
    a: Calibration,
    b: Calibration,
    old: TableSet,
    new: TableSet | None,
    evidence: Evidence,
) -> tuple[list[Trial], str | None, list[Capture]]:
    """Try A's table `old` on each of B's uniform captures that it can be applied to.

    Also returns why those in its range cannot show that it serves, if they cannot; and the captures
    that could not be read.
    """
    after = b.typed_summary
    spectrum = Spectrum.of_band(band) if (band := evidence.setup.band_um) else None
    survey = survey_captures(evidence, b.region, spectrum)
    if b.source_map:
        survey = survey.holding(b.source_map.evened(s.capture) for s in survey.captures.values())
    sound = {number: seen.capture for number, seen in survey.captures.items()}
    wanted = used_by(after.tables[new.name], after) if new else after.captures
    captures = [
        sound[c.id]
        for c in wanted
        if c.id in sound and c.conditions.uniform and c.conditions.unobstructed
    ]
    source, both = GreySource(spectrum, Recipe(), evidence), a.good & b.good
    following = [own for own in (*b.tables.values(), old) if own.form.follows_the_camera]
    dn_per_k = responsivity_of(after.response, survey, source, both, following, after.discredited)
    stored, verifier = StoredTable(a, old, survey), Verifier(survey, Pixels(both), dn_per_k)
    with_new_bad = (
        stored.checks_as_shipped(verifier, captures) if stored.gone_bad(both).any() else []
    )
    references, own = after.tables[new.name].references if new else [], []
    if new:
        rests_on = {new.name: [sound[number] for number in references if number in sound]}
        fitted = FittedTables(b.bad_pixels, {new.name: new}, rests_on=rests_on)
        own = verifier.checks(fitted, captures)[new.name]
    trials = [
        Trial(
            capture=(number := check.capture),
            conditions=str(sound[number].conditions),
            in_range=stored.in_range(sound[number]),
            b_fitted_on_it=number in references,
            a_when_made=stored.when_made(sound[number]),
            a=check,
            a_with_new_bad=next((c for c in with_new_bad if c.capture == number), None),
            b=next((c for c in own if c.capture == number), None),
        )
        for check in stored.checks(verifier, captures)
    ]
    untried = stored.why_untried([sound[trial.capture] for trial in trials if trial.judged])
    return trials, untried, [capture for capture, _ in survey.damaged]
