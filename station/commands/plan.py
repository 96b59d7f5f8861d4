"""From the user's files to a checked plan. Nothing here opens an instrument or writes a file."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from textwrap import shorten
from typing import TYPE_CHECKING, Any

from instruments.quantities import format_duration
from procedures.analysis.evidence import Setup, spectrum_of
from procedures.planning.expand import PlannedCapture, finders
from procedures.planning.plan import Plan, disk_bytes
from station.inputs.bench_file import BenchFile, load_bench
from station.inputs.kinds import FileOrMapping
from station.inputs.overrides import Overrides, as_settings, split_overrides
from station.inputs.recipe_file import RecipeFile, load_recipe
from station.running.preflight import check_frame_size, plan_of

if TYPE_CHECKING:
    from station.inputs.old_calibration import GivenCalibration


@dataclass(frozen=True, repr=False)
class Job:
    """A recipe that is known to fit a bench, and what running it would do."""

    recipe: RecipeFile
    bench: BenchFile
    plan: Plan
    working_folder: Path
    """Where relative paths start. It is noted before any driver loads, which may change it."""

    def __repr__(self) -> str:
        name, duration = (
            shorten(self.recipe.recipe.name, 60),
            format_duration(round(self.duration_s)),
        )
        return f"<Plan of {name!r}: {len(self.captures)} captures, about {duration}>"

    @property
    def captures(self) -> Sequence[PlannedCapture]:
        """In the order in which they would be taken."""
        return self.plan.captures

    @property
    def duration_s(self) -> float:
        """The bench time that the run is expected to take."""
        return self.plan.duration_s

    @property
    def warnings(self) -> Sequence[str]:
        """What may go wrong, though nothing forbids it."""
        return tuple(map(str, self.plan.findings))

    @property
    def disk_bytes(self) -> int:
        """The space that the run needs. It assumes a usual frame size if the bench gives none."""
        return disk_bytes(self.plan.captures, self.bench.spec.camera.expected_shape())

    def as_json(self) -> dict[str, Any]:
        """The same plan always gives the same JSON."""
        captures, found_by = [], finders(self.plan.captures)
        for capture in self.plan.captures:
            fields = asdict(capture)
            del fields["search"], fields["step_index"]
            fields["time_of_capture"] = found_by.get(capture.id)
            captures.append(
                {"id": capture.id, "step": capture.step, **fields.pop("conditions"), **fields}
            )
        return {
            "recipe": self.recipe.recipe.name,
            "simulated": self.bench.spec.simulated,
            "captures": captures,
            "duration_s": round(self.plan.duration_s, 3),
            "disk_bytes": self.disk_bytes,
            "warnings": list(self.warnings),
        }


def prepare(
    recipe: FileOrMapping,
    bench: FileOrMapping,
    overrides: Overrides = (),
    calibration: "GivenCalibration | None" = None,
) -> Job:
    """Load, expand and check. Raises InputError with the file and the line."""
    working_folder = Path.cwd()
    for_recipe, for_bench = split_overrides(as_settings(overrides))
    recipe_file, bench_file = load_recipe(recipe, for_recipe), load_bench(bench, for_bench)
    recipe_file = recipe_file.judging(calibration)
    with recipe_file.document.blamed():
        plan = plan_of(recipe_file, bench_file.spec)
        spectrum_of(recipe_file.recipe, recipe_file.attachments, None)
    if shape := bench_file.spec.camera.expected_shape():
        check_frame_size(recipe_file, Setup(shape).read_as(bench_file.spec.camera))
    return Job(recipe_file, bench_file, plan, working_folder)
