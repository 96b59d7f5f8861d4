"""The recipe that the station chooses for an imported session, as a file to edit."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from procedures.analysis.choice.recipe import TABLE, choose
from procedures.summary import Summary
from station.inputs.document import Document
from station.inputs.overrides import override
from station.inputs.plain_data import yaml_text
from station.inputs.recipe_file import RecipeFile, recipe_from
from station.results import stored_recipe
from station.store.session import Session

_BEFORE_CHOOSING = ("region", "bad_pixels", "response")
"""The keys that bear on which captures are sound."""
_HEADING = """\
# The station chose this recipe. To use it after editing:
#   station replay SESSION --recipe THIS_FILE --out DIR
"""
_LIMITS = """\
# There is a verdict only once you say what the camera must achieve. For example:
# limits:
#   {}
#   operability: {{min: 99 %}}
"""


@dataclass(frozen=True)
class ChosenRecipe:
    """The recipe, whose text is what gets saved, and the reasons for it."""

    file: RecipeFile
    reasons: list[str]


def needs_a_choice(session: Session, overrides: Sequence[str]) -> bool:
    """Whether it is an import, for which the overrides describe no table of their own."""
    return session.imported and not any(_first_key(one) == "tables" for one in overrides)


def choose_recipe(session: Session, overrides: Sequence[str], name: str) -> ChosenRecipe:
    """The overrides become part of the text. `name` is what messages call the recipe."""
    base = stored_recipe(session, [one for one in overrides if _first_key(one) in _BEFORE_CHOOSING])
    evidence = session.evidence(base.attachments)
    with base.document.blamed():
        choice = choose(base.recipe, evidence)
    draft = Document(
        name, {"name": "chosen by the station", "notes": " ".join(choice.reasons), **choice.keys}
    )
    for setting in overrides:
        override(draft, setting)
    recipe = recipe_from(draft, (), base.attachments).recipe
    with draft.blamed():
        recipe.check_selectors(evidence.labels)
    # The saved recipe lies in another folder than the one from which these paths start.
    curves = recipe.radiometry.response if recipe.radiometry else ()
    for section, key, paths in (
        ("bad_pixels", "listed", recipe.bad_pixels.listed),
        ("radiometry", "response", curves),
    ):
        if paths:
            draft.data[section][key] = [str(Path(path).absolute()) for path in paths]
    text = _HEADING + yaml_text(draft.data)
    if choice.keys and not recipe.limits:
        text += _LIMITS.format(_a_limit_that_can_be_measured(session))
    return ChosenRecipe(recipe_from(Document.parse(text, name), (), {}), choice.reasons)


def outcome_of(summary: Summary) -> list[str]:
    """What the checks showed, since without limits no verdict says so."""
    if (table := summary.tables.get(TABLE)) is None:
        return []
    said = []
    if summary.unchecked:
        other = "sensor temperature" if table.method == "temperature_compensated" else "level"
        said.append(
            "The table is UNCHECKED: nothing shows that it is right between its references. "
            f"Record another {other}, about midway."
        )
    for where, places in (("Within", ("between", "repeat")), ("Beyond", ("beyond",))):
        if checks := [c for c in table.judged if c.place in places and c.residual_dn is not None]:
            worst = max(checks, key=lambda check: check.residual_dn or 0.0)
            noise = worst.temporal_noise_dn
            said.append(
                f"{where} its range, the worst check is capture {worst.capture}: the table takes "
                f"the pattern from {worst.raw_residual_dn:.1f} to {worst.residual_dn:.1f} counts."
                + (f" The noise of a frame is {noise:.1f}." if noise else "")
            )
    if set(table.captures) & set(summary.discredited):
        said.append("Do not use it yet: the warnings name a capture that cannot be trusted.")
    return said


def _first_key(setting: str) -> str:
    return setting.partition("=")[0].partition(".")[0].strip()


def _a_limit_that_can_be_measured(session: Session) -> str:
    captures = session.captures
    if len({capture.conditions.blackbody_c for capture in captures} - {None}) > 1:
        return "residual_temperature: {max: 100 mK}"
    if all(capture.frames > 1 for capture in captures):
        return "correctability: {max: 2}"
    return "residual: {max: 10 DN}"
