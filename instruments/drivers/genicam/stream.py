"""Turning the buffers of one grab into checked frames, and counting those that were lost."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from instruments.clock import Clock
from instruments.drivers.genicam.device import Device
from instruments.drivers.genicam.pixels import PIXEL_FORMATS, PixelFormat
from instruments.errors import InstrumentError, PassingFault
from instruments.quantities import format_duration
from instruments.roles import Frame, Losses

_IMAGE_PAYLOADS = (1, 4)  # GenTL's image, and its image with chunks after it.
_BIG_ENDIAN = 2
_LAST_SHORT_ID = 65535


@dataclass(frozen=True)
class BufferFormat:
    """What the camera's settings say that each buffer holds."""

    pixel_format: PixelFormat
    shape: tuple[int, int]
    """This includes the metadata rows."""
    metadata_rows: int
    bit_shift: int
    bits: int
    swap_bytes: bool


def frames_between(earlier_id: int, later_id: int) -> int:
    """How many ids were skipped. 16-bit ids wrap from 65535 to 1; other steps back are resets."""
    step = later_id - earlier_id
    if step < -_LAST_SHORT_ID // 2 and earlier_id <= _LAST_SHORT_ID:
        step += _LAST_SHORT_ID
    return max(step - 1, 0)


class Stream:
    """Reads a started device."""

    def __init__(
        self, device: Device, layout: BufferFormat, label: str, clock: Clock, timeout_s: float
    ) -> None:
        from genicam import gentl

        self._device = device
        self._layout = layout
        self._label = label
        self._clock = clock
        self._timeout_s = timeout_s
        self._not_available = gentl.GenericException
        self._last_id: int | None = None
        self._checked = False

    def run(self, take: Callable[[Frame], bool], discard: int) -> Losses:
        """Pass frames to `take` until it has enough. Losses count from the last one discarded."""
        for _ in range(discard):
            self._next(lambda _: True)
        dropped = incomplete = 0
        wanted = True
        while wanted:
            wanted, losses = self._next(lambda image: take(self._counts(image)))
            dropped, incomplete = dropped + losses.dropped, incomplete + losses.incomplete
        return Losses(dropped, incomplete)

    def _next(self, use: Callable[[Frame], bool]) -> tuple[bool, Losses]:
        """Use the next whole image. Also returns what was lost on the way to it."""
        device = self._device
        # Keep our own deadline, because harvesters restarts its timeout at each incomplete buffer.
        deadline_s = time.monotonic() + self._timeout_s
        incomplete_before = device.incomplete
        while True:
            self._clock.check_stop()
            overdue = time.monotonic() > deadline_s
            if (buffer := device.fetch()) is not None:
                try:
                    if (image := self._image(buffer)) is not None:
                        incomplete = device.incomplete - incomplete_before
                        dropped = max(self._skipped(buffer) - incomplete, 0)
                        return use(image), Losses(dropped, incomplete)
                    device.incomplete += 1
                finally:
                    device.queue(buffer)
            if overdue:
                raise self._timed_out(device.incomplete - incomplete_before)

    def _timed_out(self, incomplete: int) -> PassingFault:
        cause = (
            f"{incomplete} came incomplete. Check the packet size, the bandwidth and the cable"
            if incomplete
            else "check its power and its cable, the firewall, and its TriggerMode"
        )
        waited = format_duration(self._timeout_s)
        return PassingFault(f"{self._label}: no whole frame within {waited}: {cause}")

    def _info(self, buffer: Any, name: str, default: int = 0) -> int:
        """Read a property of a buffer, or give the default if the producer does not supply it."""
        try:
            return int(getattr(buffer, name)) or default
        except self._not_available:
            return default

    def _skipped(self, buffer: Any) -> int:
        earlier, self._last_id = self._last_id, self._info(buffer, "frame_id")
        return 0 if earlier is None else frames_between(earlier, self._last_id)

    def _image(self, buffer: Any) -> Frame | None:
        """The buffer's pixels, or None if some are missing."""
        if (payload := self._info(buffer, "payload_type", 1)) not in _IMAGE_PAYLOADS:
            raise InstrumentError(
                f"{self._label}: it sends GenTL payload type {payload}, not plain images; "
                "switch off its multi-part, GenDC or compressed mode under `features`"
            )
        pixel_format, shape = self._layout.pixel_format, self._layout.shape
        offset, padding = self._info(buffer, "image_offset"), self._info(buffer, "padding_x")
        data = np.frombuffer(buffer.raw_buffer, np.uint8)
        filled = self._info(buffer, "size_filled", len(data)) - offset
        self._check_layout(buffer, filled, padding)
        if min(filled, len(data) - offset) < pixel_format.size_bytes(shape, padding):
            return None
        big_endian = self._info(buffer, "pixel_endianness") == _BIG_ENDIAN
        image = pixel_format.decode(data[offset:], shape, padding, big_endian)
        return image.byteswap() if self._layout.swap_bytes else image

    def _check_layout(self, buffer: Any, filled_bytes: int, padding: int) -> None:
        expected, (rows, columns) = self._layout.pixel_format, self._layout.shape
        code = self._info(buffer, "pixel_format", expected.code)
        width, height = self._info(buffer, "width", columns), self._info(buffer, "height", rows)
        # A FLIR A325 reports more rows than it sends, so extra rows count only if they were filled.
        phantom = height > rows and filled_bytes < expected.size_bytes((rows + 1, columns), padding)
        if (code, width) != (expected.code, columns) or (height != rows and not phantom):
            sent = next((f.name for f in PIXEL_FORMATS.values() if f.code == code), hex(code))
            raise InstrumentError(
                f"{self._label}: its settings say {columns}×{rows} {expected.name}, but it sent "
                f"{width}×{height} {sent}. Make PixelFormat, Width and Height under `features` "
                "agree with the frame grabber or the producer"
            )

    def _counts(self, image: Frame) -> Frame:
        layout = self._layout
        frame = image[layout.metadata_rows :]
        if not self._checked:
            self._check_depth(frame)
            self._checked = True
        return frame >> np.uint16(layout.bit_shift) if layout.bit_shift else frame

    def _check_depth(self, frame: Frame) -> None:
        """A wrong shift would lose bits, and a wrong depth would misjudge saturation."""
        shift, bits = self._layout.bit_shift, self._layout.bits
        used = int(np.bitwise_or.reduce(frame, axis=None))
        swapped = int.from_bytes(used.to_bytes(2, "little"))
        allowed = (2**bits - 1) << shift
        fits = ". The counts fit in the other byte order, so try changing `swap_bytes`"
        hint = "" if swapped & ~allowed else fits
        if used % (1 << shift):
            raise InstrumentError(
                f"{self._label}: the profile's bit_shift of {shift} would drop bits that this "
                f"camera uses; copy the profile and lower it{hint}"
            )
        if used >> shift >> bits:
            raise InstrumentError(
                f"{self._label}: counts reach {int(frame.max()) >> shift}, which is more than "
                f"{bits} bits hold; check `bits`, and the profile's bit_shift and metadata_rows"
                f"{hint}"
            )
