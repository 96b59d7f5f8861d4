"""A recipe, with the files that it names."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from procedures.arrays import Array
from procedures.errors import InputError
from procedures.recipe.model import Recipe
from station.inputs.document import Document
from station.inputs.kinds import FileOrMapping, read_document
from station.inputs.overrides import override
from station.inputs.pixel_list import read_pixel_list
from station.inputs.spectrum import read_spectrum


@dataclass(frozen=True)
class RecipeFile:
    """The model, the document to blame errors on, and the pixel lists and spectral curves."""

    recipe: Recipe
    document: Document
    attachments: Mapping[str, Array]
    paths: tuple[Path, ...]
    """The files that these were read from."""


def load_recipe(written: FileOrMapping, overrides: Iterable[str] = ()) -> RecipeFile:
    """Load a recipe from a path or a mapping, or by the name of a shipped one."""
    return recipe_from(read_document("recipe", written), overrides, {})


def recipe_from(
    document: Document, overrides: Iterable[str], stored: Mapping[str, Array]
) -> RecipeFile:
    """Validate a document. Files that it names are read unless a session has them `stored`."""
    for setting in overrides:
        override(document, setting)
    recipe = document.validate(Recipe)
    curves = recipe.radiometry.response if recipe.radiometry else ()
    attachments, paths = {}, [document.path] if document.path else []
    for where, names, read in (
        (("bad_pixels", "listed"), recipe.bad_pixels.listed, _pixels),
        (("radiometry", "response"), curves, read_spectrum),
    ):
        for name in names:
            path = document.folder / name.replace("\\", "/")
            paths += [] if name in stored else [path]
            try:
                attachments[name] = stored[name] if name in stored else read(path)
            except InputError as error:
                raise document.error(str(error), where) from error
    return RecipeFile(recipe, document, attachments, tuple(paths))


def _pixels(path: Path) -> Array:
    from station.store.calibration_file import load_calibration

    if path.suffix.lower() == ".h5":
        return np.argwhere(load_calibration(path).bad_pixels)
    return read_pixel_list(path)
