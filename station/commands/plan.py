"""From the user's files to a checked plan. Nothing here opens an instrument or writes a file."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from textwrap import shorten
from typing import TYPE_CHECKING, Any

from instruments.quantities import format_duration
from procedures.analysis.evidence import Setup, spectrum_of
from procedures.errors import InputError
from procedures.planning.expand import PlannedCapture, finders
from procedures.planning.plan import Plan, disk_bytes
from station.inputs.bench_file import BenchFile, load_bench
from station.inputs.kinds import FileOrMapping
from station.inputs.overrides import Overrides, as_settings, split_overrides
from station.inputs.recipe_file import RecipeFile, load_recipe
from station.inputs.serials import Serials, read_places, read_serials, with_serials
from station.running.preflight import check_frame_size, plan_of
from station.running.twins import refuse_one_address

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
    serials: Mapping[str | None, str]
    """Those that were scanned, by place."""

    def __repr__(self) -> str:
        name, duration = (
            shorten(self.recipe.recipe.name, 60),
            format_duration(round(self.duration_s)),
        )
        return f"<Plan of {name!r}: {len(self.captures)} captures, about {duration}>"

    @property
    def captures(self) -> Sequence[PlannedCapture]:
        """Each camera's, in the order in which they would be taken."""
        return self.plan.captures

    @property
    def parts(self) -> Sequence[str]:
        """The folders that several cameras or modes would get."""
        return [part.path for part in self.plan.parts if part.path]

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
        seen_by, parts = self.bench.spec.seen_by, self.plan.parts.items()
        return disk_bytes((own, seen_by(part).camera.expected_shape()) for part, own in parts)

    def as_json(self) -> dict[str, Any]:
        """The same plan always gives the same JSON."""
        captures, found_by = [], finders(self.plan.captures)
        for capture in self.plan.captures:
            fields = asdict(capture)
            del fields["search"], fields["step_index"]
            fields["time_of_capture"] = found_by.get(capture)
            captures.append(
                {"id": capture.id, "step": capture.step, **fields.pop("conditions"), **fields}
            )
        return {
            "recipe": self.recipe.recipe.name,
            "simulated": self.bench.spec.simulated,
            "parts": list(self.parts),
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
    cameras: str | Iterable[str] | None = None,
    serial: Serials | None = None,
) -> Job:
    """Load, expand and check. Raises InputError with the file and the line."""
    working_folder = Path.cwd()
    for_recipe, for_bench = split_overrides(as_settings(overrides))
    recipe_file = load_recipe(recipe, for_recipe).judging(calibration)
    bench_file = load_bench(bench, for_bench, read_places(cameras))
    serials = read_serials(serial, bench_file.spec.members("camera"))
    bench_file = with_serials(bench_file, serials)
    with bench_file.document.blamed():
        refuse_one_address(bench_file.spec)
    with recipe_file.document.blamed():
        plan = plan_of(recipe_file, bench_file.spec)
        if calibration is not None and len(plan.parts) > 1:
            raise InputError(
                "a calibration is of one camera in one mode, but this run has the parts "
                f"{', '.join(part.path for part in plan.parts)}. Choose one with --cameras and "
                "the recipe's in_modes"
            )
        spectrum_of(recipe_file.recipe, recipe_file.attachments, None)
    for part in plan.parts:
        camera = bench_file.spec.seen_by(part).camera
        if shape := camera.expected_shape():
            check_frame_size(recipe_file, Setup(shape).read_as(camera), serials.get(part.place))
    return Job(recipe_file, bench_file, plan, working_folder, serials)
