"""FLIR's FFF, and SEQ, which is FFF blocks end to end. Each block has an index of its records."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from io import BufferedReader
from pathlib import Path
from statistics import fmean

import numpy as np

from instruments.quantities import ABSOLUTE_ZERO_C
from procedures.arrays import Array
from procedures.errors import InputError
from station.frames.raw import read_stream
from station.frames.stack import DType, Stack, header_text, one_time, stated_time

_IMAGE, _CAMERA = 1, 0x20
_PLAIN_SUBTYPES = (1, 2)
_HEAD_BYTES = _ENTRY_BYTES = 32
_LONGEST_DESCRIPTION = 1 << 13
_MODEL, _SERIAL = slice(212, 244), slice(260, 276)


@dataclass(frozen=True)
class _Block:
    end: int
    pixels_at: int
    shape: tuple[int, int]
    dtype: DType
    model: str | None
    serial: str | None
    integration_time_s: float | None
    sensor_k: float | None


def open_fff(path: Path) -> Stack:
    """The frames, with the camera's name, serial number, integration time and temperature."""
    size = path.stat().st_size
    with path.open("rb") as file:
        blocks = [_block_at(file, 0, size)]
        while blocks[-1].end < size:
            blocks.append(_block_at(file, blocks[-1].end, size))
    first = blocks[0]
    if any(block.shape != first.shape for block in blocks):
        raise InputError("its frames differ in size; export each size by itself")

    def read() -> Iterator[Array]:
        with path.open("rb") as file:
            for block in blocks:
                file.seek(block.pixels_at)
                yield from read_stream(file, 1, block.shape, block.dtype)

    readings_k = [b.sensor_k for b in blocks if b.sensor_k and 0 < b.sensor_k < 500]
    return Stack(
        len(blocks),
        first.shape,
        first.dtype,
        single=len(blocks) == 1,
        read=read,
        integration_time_s=one_time(block.integration_time_s for block in blocks),
        camera_c=round(fmean(readings_k) + ABSOLUTE_ZERO_C, 3) if readings_k else None,
        camera=first.model,
        serial=first.serial,
    )


def _block_at(file: BufferedReader, start: int, size: int) -> _Block:
    def part(offset: int, length: int) -> bytes:
        if start + offset + length > size:
            raise InputError("ends inside an FFF block: it was cut short")
        file.seek(start + offset)
        return file.read(length)

    head = part(0, _HEAD_BYTES)
    # The version is 100 or a little more, and shows the byte order of the index.
    order = next((o for o in "<>" if 100 <= struct.unpack_from(f"{o}I", head, 20)[0] < 200), None)
    if not head.startswith(b"FFF\0") or order is None:
        raise InputError(f"has no FFF block at byte {start}, where one should begin: it is damaged")
    index_at, entries = struct.unpack_from(f"{order}2I", head, 24)
    index = part(index_at, entries * _ENTRY_BYTES)
    records = [entry for entry in struct.iter_unpack(f"{order}2H8x2I12x", index) if entry[0]]
    images = [record for record in records if record[0] == _IMAGE]
    if len(images) != 1:
        raise InputError(f"its FFF block at byte {start} has {len(images)} images, not one")
    _, subtype, image_at, length = images[0]
    if subtype not in _PLAIN_SUBTYPES:
        raise InputError(
            "is a compressed FLIR recording, such as CSQ; export its counts as SEQ or 16-bit TIFF"
        )
    image_head = part(image_at, _HEAD_BYTES)
    pixel_order = _order_of(image_head)
    mark, columns, rows = struct.unpack_from(f"{pixel_order}3H", image_head)
    if mark != 2 or length != _HEAD_BYTES + 2 * rows * columns:
        raise InputError(f"the image of its FFF block at byte {start} is not plain 16-bit counts")
    end = max(index_at + len(index), *(at + length for _, _, at, length in records))
    part(end, 0)
    camera = b"".join(
        part(at, min(length, _LONGEST_DESCRIPTION))
        for kind, _, at, length in records
        if kind == _CAMERA
    )
    time_us = _named_value(camera, b"ITimeUs")
    return _Block(
        end=start + end,
        pixels_at=start + image_at + _HEAD_BYTES,
        shape=(rows, columns),
        dtype=np.dtype(f"{pixel_order}u2"),
        model=header_text(camera[_MODEL]),
        serial=header_text(camera[_SERIAL]),
        integration_time_s=None if time_us is None else stated_time(time_us * 1e-6),
        sensor_k=_named_value(camera, b"TFpa"),
    )


def _order_of(record: bytes) -> str:
    """A record begins with the number 2, in its own byte order."""
    return ">" if record.startswith(b"\0\2") else "<"


def _named_value(camera: bytes, name: bytes) -> float | None:
    """The camera's record ends in a list of readings: each is a float32, and then its name."""
    at = camera.find(name.ljust(16, b"\0"))
    return struct.unpack_from(f"{_order_of(camera)}f", camera, at - 4)[0] if at >= 4 else None
