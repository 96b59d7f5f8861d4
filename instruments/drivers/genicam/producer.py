"""A GenTL producer, which a process can load only once, however many cameras use it."""

import logging
import os
import threading
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar

from instruments.drivers.genicam.error_text import tolerate_any_error_text
from instruments.drivers.genicam.features import reported
from instruments.errors import InstrumentError

_log = logging.getLogger("instruments.genicam")


class _Complaints(logging.Logger):
    """Takes harvesters' log, which is the only place where it says why a camera eludes it."""

    def __init__(self) -> None:
        super().__init__("harvesters", logging.WARNING)
        self.latest = ""
        self.about_xml = ""

    def handle(self, record: logging.LogRecord) -> None:
        self.latest = record.getMessage()
        if record.funcName == "_create_node_map":
            self.about_xml = self.latest.split(" : ")[0]
        _log.debug("harvesters: %s", self.latest)


COMPLAINTS = _Complaints()
"""harvesters has one logger for the whole process."""


class Producer:
    """Hold `lock` from `take` until the camera is open, and around `release`."""

    lock: ClassVar[threading.RLock] = threading.RLock()
    _loaded: ClassVar[dict[Path, "Producer"]] = {}

    def __init__(self, label: str, path: str) -> None:
        self.core = core = _import_harvesters(label)
        config = core.ParameterSet({core.ParameterKey.LOGGER: COMPLAINTS})
        self.harvester = core.Harvester(config=config)
        self._key, self._users = Path(path).resolve(), 0
        try:
            absolute = str(Path(path).absolute())
            self.harvester.add_file(absolute, check_existence=True, check_validity=True)
        except OSError as error:
            cause = f"did not load: {error}" if Path(path).exists() else "does not exist"
            installed = ", ".join(_installed_producers())
            raise InstrumentError(
                f"{label}: the producer {path} {cause}. "
                + (f"Installed here: {installed}" if installed else "Name the vendor's .cti file")
            ) from error

    @classmethod
    def take(cls, label: str, path: str) -> "Producer":
        """Load it unless another camera has. Call `release` afterwards."""
        producer = cls._loaded.get(Path(path).resolve()) or cls(label, path)
        cls._loaded[producer._key] = producer
        producer._users += 1
        return producer

    def find_cameras(self, label: str) -> list[Any]:
        """Look for them afresh."""
        harvester = self.harvester
        COMPLAINTS.latest = COMPLAINTS.about_xml = ""
        with reported(label, "look for cameras"):
            if self._users == 1:
                harvester.update()
            else:
                # `update` would close the other cameras, so the open interfaces are asked instead.
                harvester.device_info_list.clear()
                for interface in harvester._ifaces:
                    interface.update_device_info_list(harvester.timeout_for_update)
                    harvester.device_info_list.extend(
                        self.core.DeviceInfo(module=info, parent=interface)
                        for info in interface.device_info_list
                    )
        return list(harvester.device_info_list)

    def release(self, acquirer: Any) -> None:
        """Forget a camera's acquirer, if it has one. The last camera unloads the producer."""
        # Otherwise `reset` would fail on a vanished camera, and leave the producer loaded.
        with suppress(ValueError):
            self.harvester.image_acquirers.remove(acquirer)
        self._users -= 1
        if not self._users:
            del self._loaded[self._key]
            with suppress(Exception):
                self.harvester.reset()


def _import_harvesters(label: str) -> Any:
    try:
        with warnings.catch_warnings():  # The import changes the process's warning filters.
            from harvesters import core
    except ImportError as error:
        raise InstrumentError(
            f"{label}: it needs the packages harvesters and genicam, which did not load: {error}. "
            "Install them; genicam has no build for Intel Macs"
        ) from error
    tolerate_any_error_text()
    return core


def _installed_producers() -> list[str]:
    folders = os.environ.get("GENICAM_GENTL64_PATH", "").split(os.pathsep)
    return [str(path) for folder in folders if folder for path in Path(folder).glob("*.cti")]
