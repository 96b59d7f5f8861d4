"""Opening, streaming from and closing one camera, with workarounds for harvesters' faults."""

import logging
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from instruments.drivers.genicam.features import cause_of, reported
from instruments.drivers.genicam.producer import COMPLAINTS, Producer
from instruments.errors import InstrumentError, PassingFault

_FETCH_S = 0.02  # To harvesters, 0 means for ever.
_IDENTITY = {"vendor": "vendor", "model": "model", "serial": "serial_number", "firmware": "version"}

_log = logging.getLogger("instruments.genicam")


@contextmanager
def _keeping_sigint_handler() -> Iterator[None]:
    """Undo harvesters' SIGINT handler, which silently destroys the camera during a fetch."""
    handler = signal.getsignal(signal.SIGINT)
    try:
        yield
    finally:
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, signal.SIG_DFL if handler is None else handler)


def _names(info: Any) -> tuple[str | None, str | None]:
    return info.property_dict["serial_number"], info.property_dict["id_"]


class Device:
    """It serves for one connection only."""

    def __init__(self, label: str, producer: str, serial: str | None) -> None:
        self.incomplete = 0
        """A running count of the incomplete buffers, which harvesters drops without a word."""
        self.node_maps: list[Any] = []
        """The camera's, and its stream's if that has one."""
        self._label = label
        self._stuck: str | None = None
        self._acquirer: Any = None
        with Producer.lock:
            self._producer = Producer.take(label, producer)
            self._core = self._producer.core
            try:
                self.identity = self._open_any(self._choose(producer, serial))
            except BaseException:
                self.close()
                raise

    def _choose(self, producer: str, serial: str | None) -> list[Any]:
        """The camera's entries: a producer lists it once for each interface that sees it."""
        found = self._producer.find_cameras(self._label)
        if not found:
            said = f" ({COMPLAINTS.latest})" if COMPLAINTS.latest else ""
            raise PassingFault(
                f"{self._label}: {producer} finds no camera{said}. Check its power and its cable, "
                "and that nothing else is using the producer"
            )
        matching = [info for info in found if serial is None or serial in _names(info)]
        if len(set(map(_names, matching))) == 1:
            return matching
        cameras = "".join(
            "\n  {model}, serial {serial_number}, id {id_}".format_map(info.property_dict)
            for info in {_names(info): info for info in matching or found}.values()
        )
        if not matching:
            raise PassingFault(f"{self._label}: no camera has the serial {serial}. Found:{cameras}")
        raise InstrumentError(
            f"{self._label}: there are several cameras; set `serial` to the serial or the id of "
            f"one:{cameras}"
        )

    def _open_any(self, entries: list[Any]) -> dict[str, str]:
        """An interface may see a camera that it cannot open, as on another subnet."""
        for entry in entries[:-1]:
            with suppress(PassingFault):
                return self._open(entry)
        return self._open(entries[-1])

    def _open(self, info: Any) -> dict[str, str]:
        core = self._core
        config = core.ParameterSet({core.ParameterKey.ENABLE_AUTO_CHUNK_DATA_UPDATE: False})
        action = "open it (another program may have it open)"
        try:
            with reported(self._label, action), _keeping_sigint_handler():
                self._acquirer = self._producer.harvester.create(info, config=config)
        except InstrumentError as error:
            if not COMPLAINTS.about_xml:
                raise
            raise InstrumentError(
                f"{self._label}: the XML file that describes its features could not be parsed "
                f"({COMPLAINTS.about_xml}). Ask its maker for newer firmware, or work it "
                "through the maker's own library with `driver: python`"
            ) from error
        counter = core.Callback()
        counter.emit = self._count_incomplete
        self._acquirer.add_callback(self._acquirer.Events.INCOMPLETE_BUFFER, counter)
        if (streams := len(self._acquirer.data_streams)) != 1:
            raise InstrumentError(f"{self._label}: it has {streams} streams; only one is supported")
        self.node_maps = [self._acquirer.remote_device.node_map]
        # The node map of a stream that has no XML raises at every question.
        with suppress(InstrumentError), reported(self._label, "read the stream's features"):
            if (of_the_stream := self._acquirer.data_streams[0].node_map) and of_the_stream.nodes:
                self.node_maps.append(of_the_stream)
        told = info.property_dict
        return {key: str(told[name]) for key, name in _IDENTITY.items() if told[name]}

    def _count_incomplete(self, context: object) -> None:
        self.incomplete += 1

    def payload_bytes(self) -> int:
        """The size of one buffer."""
        stream = self._acquirer.data_streams[0]
        with reported(self._label, "read PayloadSize"):
            if stream.defines_payload_size():
                return int(stream.payload_size)
            return int(self.node_maps[0].PayloadSize.value)

    def start(self, buffers: int) -> None:
        """Stream into fresh buffers. Call `stop` even if this raises."""
        if self._stuck is not None:
            raise PassingFault(f"{self._label}: the last stream did not stop: {self._stuck}")
        self._acquirer.num_buffers = max(buffers, self._acquirer.min_num_buffers)
        with reported(self._label, "start the stream"):
            self._acquirer.start()

    def fetch(self) -> Any:
        """Return a filled buffer, or None after a short wait. `queue` it again before `stop`."""
        with reported(self._label, "fetch a frame"):
            return self._acquirer.try_fetch(timeout=_FETCH_S, is_raw=True)

    def queue(self, buffer: Any) -> None:
        """Give a buffer back. A failure here must not cost the frames already taken."""
        try:
            buffer.parent.queue_buffer(buffer)
        except Exception as error:
            _log.debug("%s: a buffer was not queued: %s", self._label, error)

    def stop(self) -> None:
        """End the stream. A failure is kept for the next `start`, so that a capture survives it."""
        try:
            self._acquirer.stop()
        except Exception as error:
            self._stuck = cause_of(error)
            # harvesters gave up before stopping the producer, which may still write to buffers.
            with suppress(Exception):
                kill = self._core.ACQ_STOP_FLAGS_LIST.ACQ_STOP_FLAGS_KILL
                self._acquirer.data_streams[0].stop_acquisition(kill)

    def stop_abandoned_stream(self) -> None:
        """A camera may stream on after a crash, and keeps its size and format locked meanwhile."""
        with suppress(Exception):
            self.node_maps[0].AcquisitionStop.execute()
        with suppress(Exception):
            self.node_maps[0].TLParamsLocked.value = 0

    def close(self) -> None:
        """Release the camera and the producer, even if the camera has vanished."""
        self.node_maps = []
        # Leaving the `with` destroys the acquirer, and disarms its finalizer for the exit.
        if self._acquirer is not None:
            with suppress(Exception), self._acquirer:
                self.stop()
        with Producer.lock:
            self._producer.release(self._acquirer)
