"""What is refused before anything moves."""

import shutil
from dataclasses import replace
from numbers import Integral
from pathlib import Path

from instruments.roles import SourceSettings, member_of, role_of
from procedures.analysis.bad_pixels.rules import check_pixel_list
from procedures.analysis.camera.spot import Spot, section_of
from procedures.analysis.evidence import Setup, region_of
from procedures.blackbody import Blackbody
from procedures.errors import InputError
from procedures.findings import of_table
from procedures.planning.bench_spec import BenchSpec
from procedures.planning.plan import Plan, hands_needed, make_plan
from procedures.planning.visits import Captures
from procedures.recipe.model import Recipe
from station.inputs.recipe_file import RecipeFile
from station.running.operator import Operator


def plan_of(file: RecipeFile, spec: BenchSpec) -> Plan:
    """A run that judges an old calibration fits no table, so nothing is asked of its references."""
    if file.old is None:
        return make_plan(file.recipe, spec)
    plan = make_plan(file.old.other_limits(file.recipe), spec)
    tables = set(map(of_table, file.recipe.tables))
    findings = {
        part: tuple(finding for finding in own if tables.isdisjoint(finding.about))
        for part, own in plan.findings_of.items()
    }
    return replace(plan, findings_of=findings)


def check_frame_size(file: RecipeFile, setup: Setup, serial: str | None = None) -> None:
    """Refuse a region, a spot, a pixel list or an old calibration that does not fit the camera."""
    if file.old:
        file.old.refuse_another_camera(setup, serial)
    with file.document.blamed():
        region = (file.old.region if file.old else region_of)(file.recipe, setup)
        if section := section_of(file.recipe, setup):
            Spot(section, region, setup)
        for name in file.recipe.bad_pixels.listed:
            check_pixel_list(name, file.attachments[name], setup.shape)


def setup_of(spec: BenchSpec, shape: tuple[int, int], bits: int | None) -> Setup:
    """All that analysis learns from the bench file. A session stores it once, for every capture."""
    room = spec.options.room
    known = spec.virtual or "temperature" in room.model_fields_set
    room_c = room.temperature if known else None
    blackbodies = {
        member_of(name) or "": _blackbody_of(settings, spec)
        for name, settings in spec.settings.items()
        if role_of(name) == "blackbody" and isinstance(settings, SourceSettings)
    }
    return Setup(shape, bits, spec.camera.band, blackbodies, room_c).read_as(spec.camera)


def _blackbody_of(settings: SourceSettings, spec: BenchSpec) -> Blackbody:
    stated = spec.virtual or "emissivity" in settings.model_fields_set
    emissivity = 1.0 if settings.apparent else settings.emissivity if stated else None
    probe, certificate, tolerances = (
        None if settings.is_the_drivers(key) else getattr(settings, key)
        for key in ("thermometer", "certificate", "tolerances")
    )
    return Blackbody(emissivity, settings.apparent, probe).traced(certificate, tolerances)


def check_seed(seed: int) -> None:
    """Refuse a seed that the simulator or a session could not hold."""
    if not isinstance(seed, Integral) or not 0 <= seed < 2**63:
        raise InputError(f"the seed must be a whole number from 0, not {seed!r}")


def check_disk_space(folder: Path, needed_bytes: int) -> None:
    """Refuse a run that would not fit where it is to be stored."""
    existing = next(
        path for path in (folder.absolute(), *folder.absolute().parents) if path.exists()
    )
    free_bytes = shutil.disk_usage(existing).free
    if needed_bytes > free_bytes:
        raise InputError(
            f"{folder}: the run needs {format_size(needed_bytes)} of disk space, and "
            f"{format_size(free_bytes)} are free. Make room, or run it on another disk."
        )


def format_size(size_bytes: int) -> str:
    """A size in MB or GB."""
    return f"{size_bytes / 1e9:.1f} GB" if size_bytes >= 1e9 else f"{size_bytes / 1e6:.1f} MB"


def refuse_without_hands(
    recipe: Recipe, wanted: Captures, spec: BenchSpec, operator: Operator
) -> None:
    """Refuse --yes if the run needs an operator."""
    if operator.yes and (work := hands_needed(recipe, wanted, spec)):
        raise InputError(f"--yes cannot be used: someone must {' and '.join(work)} during this run")
