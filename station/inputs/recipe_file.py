"""A recipe, with the files that it names."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from procedures.arrays import Array
from procedures.errors import InputError
from procedures.recipe.model import Recipe
from station.inputs.document import Document
from station.inputs.kinds import FileOrMapping, read_document
from station.inputs.old_calibration import JUDGED, as_attachment, open_attached
from station.inputs.overrides import override
from station.inputs.pixel_list import read_pixel_list
from station.inputs.spectrum import read_spectrum

if TYPE_CHECKING:
    from procedures.analysis.old_calibration import OldCalibration
    from station.inputs.old_calibration import GivenCalibration


@dataclass(frozen=True)
class RecipeFile:
    """The model, the document to blame errors on, and the pixel lists and spectral curves."""

    recipe: Recipe
    document: Document
    attachments: Mapping[str, Array]
    paths: tuple[Path, ...]
    """The files that these were read from."""

    @cached_property
    def old(self) -> OldCalibration | None:
        """The calibration that is to be judged, in place of fitting one."""
        return open_attached(self.attachments)

    def judging(self, calibration: GivenCalibration | None) -> RecipeFile:
        """The same recipe for judging this calibration; or without one, for fitting."""
        kept = {name: own for name, own in self.attachments.items() if not name.startswith(JUDGED)}
        added, paths = ({}, []) if calibration is None else as_attachment(calibration)
        return replace(self, attachments=kept | added, paths=(*self.paths, *paths))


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
    attachments = {name: own for name, own in stored.items() if name.startswith(JUDGED)}
    paths = [document.path] if document.path else []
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
