"""`station init`: files to start from."""

import json
import re
from pathlib import Path

from instruments.quantities import TEMPERATURE
from procedures.axes import AXES
from procedures.errors import InputError
from procedures.planning.expand import expand
from station.inputs.recipe_file import load_recipe
from station.inputs.schemas import bench_schema, recipe_schema
from station.inputs.shipped import FOLDER, locate, shipped
from station.store.atomic import write_text
from station.store.outputs import claiming


def write_starter(folder: Path, recipe: str | None, force: bool) -> list[Path]:
    """Write a recipe, a bench file and their schemas. Returns the paths, in that order."""
    starter = FOLDER / "starter"
    files, bench = {}, _bench_for(starter / "recipe.yaml" if recipe is None else recipe)
    recipe_path = starter / "recipe.yaml" if recipe is None else locate("recipe", recipe)
    texts = {"recipe": recipe_path.read_text(encoding="utf-8"), "bench": bench}
    for kind, text in texts.items():
        modeline = f"# yaml-language-server: $schema={kind}.schema.json\n"
        files[folder / f"{kind}.yaml"] = modeline + text
    for kind, schema in (("recipe", recipe_schema()), ("bench", bench_schema())):
        text = json.dumps(schema, indent=1, ensure_ascii=False)
        files[folder / f"{kind}.schema.json"] = text + "\n"
    if not force and (taken := next((path for path in files if path.exists()), None)):
        raise InputError(
            f"{taken} already exists; name another folder, as in station init new-folder, "
            "or overwrite it with --force"
        )
    with claiming(files, [recipe_path], force=force):
        for path, text in files.items():
            write_text(path, text)
    return list(files)


def _bench_for(recipe: str | Path) -> str:
    """The starter bench, with a line changed or added for whatever else the recipe needs."""
    file = load_recipe(recipe)
    with file.document.blamed():
        captures = expand(file.recipe) if file.recipe.steps else []
    lines = {}
    for axis in AXES:
        values = {capture.conditions.along(axis) for capture in captures} - {axis.rest}
        if values and axis.role and axis.role != "camera":
            lines[axis.role] = f"{axis.role}: {{driver: simulated}}"
            if axis.quantity is TEMPERATURE:
                limits = f"limits: [{min(5, *values):g} C, {max(100, *values):g} C], park: 25 C"
                lines[axis.role] = f"{axis.role}: {{driver: simulated, {limits}}}"
    # A recipe that suits only some cameras names a shipped bench in a comment.
    named = re.search(r"^#.*\bBench: ([\w-]+)", file.document.text, re.MULTILINE)
    if named and (bench := shipped("bench").get(named[1])):
        own = re.finditer(r"^(\w+):.*", bench.read_text(encoding="utf-8"), re.MULTILINE)
        lines |= {line[1]: line[0] for line in own}
    text = (FOLDER / "starter" / "bench.yaml").read_text(encoding="utf-8")
    for key, line in lines.items():
        # It replaces the line in force, or else goes above the example.
        found = re.search(rf"^{key}:.*\n|^(?=# {key}:)|\Z", text, re.MULTILINE)
        assert found
        text = f"{text[: found.start()]}{line}\n{text[found.end() :]}"
    return text
