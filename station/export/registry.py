"""The export formats by name."""

from collections.abc import Callable
from dataclasses import dataclass

from procedures.correction.tables import TableSet
from station.export import c_header, csv, fixed, mat, memory, npy, tiff
from station.export.contents import Contents, Files, is_for_refreshing


@dataclass(frozen=True)
class FolderFormat:
    """Writes a file for each array, and a layout.json."""

    render: Callable[[Contents], Files]
    holds: Callable[[TableSet], bool]
    fixed_point: bool = False
    whole: bool = False
    """Whether it also carries the radiometric fit and the stored shutter."""


@dataclass(frozen=True)
class FileFormat:
    """Writes one file. `render` is also given the stem of the file's name."""

    render: Callable[[Contents, str], bytes]
    holds: Callable[[TableSet], bool]
    default_name: str
    fixed_point: bool = False
    whole: bool = False


def _anything(_: TableSet) -> bool:
    return True


def _images(tables: TableSet) -> bool:
    planes = tables.members[0].planes
    are_images = (plane.ndim == 2 or is_for_refreshing(name) for name, plane in planes.items())
    return tables.form.follows_the_camera or all(are_images)


def _gains_and_offsets(tables: TableSet) -> bool:
    return tables.form.linear or tables.form.follows_the_camera


FORMATS: dict[str, FolderFormat | FileFormat] = {
    "npy": FolderFormat(npy.render, _anything, whole=True),
    "mat": FileFormat(mat.render, _anything, "nuc.mat", whole=True),
    "tiff": FolderFormat(tiff.render, _images),
    "csv": FolderFormat(csv.render, _images),
    "fixed": FolderFormat(fixed.render, _gains_and_offsets, fixed_point=True),
    "hex": FolderFormat(memory.render_hex, _gains_and_offsets, fixed_point=True),
    "coe": FolderFormat(memory.render_coe, _gains_and_offsets, fixed_point=True),
    "mif": FolderFormat(memory.render_mif, _gains_and_offsets, fixed_point=True),
    "c": FileFormat(c_header.render, _gains_and_offsets, "nuc.h", fixed_point=True),
}
