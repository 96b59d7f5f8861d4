"""HDF5 as the station uses it: versioned, checksummed, and safe on a full disk.

Arrays carry HDF5's own Fletcher-32, which every reader checks. That does not cover attributes, nor
an index that has lost a chunk, so everything also carries a CRC-32 in the attribute `crc32`.
All text has a fixed length: HDF5 keeps other strings in a heap, and can hang if that is damaged.
"""

import io
import json
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from procedures.arrays import Array
from procedures.errors import InputError
from station.errors import StorageError

FORMAT_VERSION = 3
_CHUNK_BYTES = 1 << 20

Node = Any
"""An h5py file, group or dataset."""

READ_ERRORS = (OSError, KeyError, RuntimeError, ValueError, TypeError, OverflowError, MemoryError)
"""What h5py, and building our own records, can raise on a damaged file."""


class _Shielded(io.FileIO):
    """Keeps write errors from HDF5, which can crash the process on one, until we ask for them."""

    failure: OSError | None = None

    def write(self, data: Any, /) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and self.failure is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0


class Writer:
    """A new file. Call `check` now and then, to learn early that the disk is full."""

    def __init__(self, root: Node, raw: _Shielded) -> None:
        self.root, self._raw = root, raw

    def check(self) -> None:
        """Raise the first OSError that a write met."""
        if self._raw.failure is not None:
            raise self._raw.failure


@contextmanager
def creating(path: Path) -> Iterator[Writer]:
    """Write a file that HDF5 1.8, and so MATLAB and HDFView, can read. Raises OSError."""
    with _Shielded(path, "w+") as raw:
        writer = Writer(h5py.File(raw, "w", libver=("v108", "v108"), rdcc_nbytes=0), raw)
        try:
            with writer.root:
                yield writer
        except Exception:
            writer.check()
            raise
        writer.check()


@contextmanager
def reading(path: Path) -> Iterator[Node]:
    """Open without HDF5's lock, so that a reader never gets in a run's way."""
    # Through a file object, since HDF5 refuses a path that the caller has open with other flags.
    with path.open("rb", buffering=0) as raw, h5py.File(raw, "r") as root:
        yield root


@contextmanager
def opened(path: Path, kind: str) -> Iterator[Node]:
    """Read a file of ours, with clear errors for a foreign, newer or damaged one."""
    found = kind_of(path)
    if found != kind:
        raise InputError(f"{path}: is a {found}, where a {kind} is needed")
    try:
        with reading(path) as root:
            yield root
    except InputError:
        raise
    except READ_ERRORS as error:
        raise StorageError(f"{path}: is damaged: {error}") from error


def kind_of(path: Path) -> str:
    """`session` or `calibration`. A newer format is refused."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    try:
        with reading(path) as root:
            kind, version = attribute(root, "kind"), attribute(root, "format_version")
    except READ_ERRORS as error:
        if h5py.is_hdf5(path):
            raise StorageError(f"{path}: is damaged: {error}") from error
        raise InputError(f"{path}: is neither a session nor a calibration") from error
    if isinstance(version, int | float) and version > FORMAT_VERSION:
        raise InputError(
            f"{path}: has format version {version}, from a newer station; this one reads up to "
            f"version {FORMAT_VERSION}. Upgrade ir-calibration-station to open it."
        )
    if not isinstance(kind, str) or version is None:
        raise InputError(f"{path}: is not from this station; to use its frames, see station import")
    return kind


def session_id_of(path: Path) -> str | None:
    """The session that a file holds or was made from; None if that cannot be read."""
    try:
        with reading(path) as root:
            return str(read_attributes(root)["session_id"])
    except READ_ERRORS:
        return None


def _fixed(text: str) -> Array:
    encoded = text.encode("utf-8", "replace")
    return np.array(encoded, h5py.string_dtype("utf-8", max(len(encoded), 1)))


def set_attributes(node: Node, **values: Any) -> None:
    """Numbers, text and flat lists, with no checksum. None is left out."""
    for key, value in values.items():
        if value is not None:
            node.attrs[key] = _fixed(value) if isinstance(value, str) else value


def attribute(node: Node, key: str) -> Any:
    """As a Python value; None if there is none."""
    value = node.attrs.get(key)
    if isinstance(value, bytes):
        return value.decode()
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def write_attributes(node: Node, values: Mapping[str, Any]) -> None:
    """As `set_attributes`, with a checksum over all of the node's."""
    set_attributes(node, **values)
    node.attrs["crc32"] = _attributes_crc(_attributes(node))


def read_attributes(node: Node) -> dict[str, Any]:
    """As Python values. Raises ValueError if they have changed."""
    values = _attributes(node)
    if _attributes_crc(values) != node.attrs["crc32"]:
        raise ValueError(f"the attributes of {node.name} do not match their checksum")
    return values


def _attributes(node: Node) -> dict[str, Any]:
    return {key: attribute(node, key) for key in node.attrs if key != "crc32"}


def _attributes_crc(values: Mapping[str, Any]) -> int:
    return zlib.crc32(json.dumps(values, sort_keys=True).encode())


def array_crc(array: Array, so_far: int = 0) -> int:
    """The CRC-32 of an array's bytes, row by row."""
    return zlib.crc32(array.ravel().data, so_far)


def write_array(group: Node, name: str, array: Array, units: str) -> Node:
    """An array with its units and checksums."""
    data = np.ascontiguousarray(array)
    chunked = {"chunks": _chunks(data), "fletcher32": True} if data.size else {}
    dataset = group.create_dataset(name, data=data, **chunked)
    set_attributes(dataset, units=units, crc32=array_crc(data))
    return dataset


def _chunks(data: Array) -> tuple[int, ...]:
    """Equal bands of whole rows, since a last chunk that is part full takes its whole size."""
    if data.ndim == 1:
        return data.shape
    rows, columns = data.shape[-2:]
    bands = -(-rows * columns * data.itemsize // _CHUNK_BYTES)
    return (*[1] * (data.ndim - 2), -(-rows // bands), columns)


def read_array(group: Node, name: str) -> Array:
    """Raises one of READ_ERRORS if it is damaged."""
    dataset = group[name]
    try:
        array: Array = dataset[()]
    except OSError as error:
        raise ValueError(f"{name} does not match its checksum") from error
    if array_crc(array) != dataset.attrs["crc32"]:
        raise ValueError(f"{name} does not match its checksum")
    return array


def write_string(group: Node, name: str, text: str) -> None:
    """Text of any length."""
    fixed = _fixed(text)
    group.create_dataset(name, data=fixed).attrs["crc32"] = zlib.crc32(fixed.item())


def read_string(group: Node, name: str) -> str:
    """Raises one of READ_ERRORS if it is damaged."""
    encoded: bytes = group[name][()]
    if zlib.crc32(encoded) != group[name].attrs["crc32"]:
        raise ValueError(f"{name} does not match its checksum")
    return encoded.decode()
