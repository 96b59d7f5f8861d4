"""The recipes, benches and camera profiles that come with the station."""

from pathlib import Path
from typing import Literal

from instruments.settings import fold_name, suggest
from procedures.errors import InputError

Kind = Literal["recipe", "bench", "profile"]

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the folder inside the package; in a checkout it lies beside it.
FOLDER = _PACKAGE / "recipes" if (_PACKAGE / "recipes").is_dir() else _PACKAGE.parent / "recipes"
_FOLDERS = {"recipe": FOLDER, "bench": FOLDER / "benches", "profile": FOLDER / "profiles"}


def shipped(kind: Kind) -> dict[str, Path]:
    """The files of one kind, by name."""
    return {path.stem: path for path in sorted(_FOLDERS[kind].glob("*.yaml"))}


def shipped_file(kind: Kind, written: str) -> Path | None:
    """The shipped file of a name, in any spelling."""
    by_name = {fold_name(name): file for name, file in shipped(kind).items()}
    return by_name.get(fold_name(written))


def locate(kind: Kind, written: str | Path, folder: Path = Path()) -> Path:
    """The user's file if there is one, or else the shipped file of that name."""
    path = folder / Path(written).expanduser()
    if path.is_file():
        return path
    if file := shipped_file(kind, str(written)):
        return file
    raise InputError(
        f"{written}: is neither a file nor a shipped {kind}: {suggest(str(written), shipped(kind))}"
    )
