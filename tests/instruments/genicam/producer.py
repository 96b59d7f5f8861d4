"""Builds the GenTL producer in producer.c, and works its made-up camera from outside.

    producer = build_producer(tmp_path, Width=640, Height=512, AcquisitionFrameRate=1000)
    bench = f"camera: {{driver: genicam, producer: '{producer.path}'}}"
    producer["Unplugged"] = 1

Keywords and items are the names in REGISTERS, or of the camera's features. They take effect at
once, also when another process has the camera open.
"""

import atexit
import functools
import json
import os
import shutil
import subprocess
import sys
import tempfile
import threading
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

PIXEL_FORMATS = {
    "Mono14": 0x01100025,
    "Mono8": 0x01080001,
    "Mono10": 0x01100003,
    "Mono12": 0x01100005,
    "Mono16": 0x01100007,
    "Mono10p": 0x010A0046,
    "Mono12p": 0x010C0047,
    "Mono14p": 0x010E0104,
    "Mono10Packed": 0x010C0004,
    "Mono12Packed": 0x010C0006,
    "RGB8": 0x02180014,
}

REGISTERS = {
    "Width": 64,
    "Height": 48,
    "PixelFormat": PIXEL_FORMATS["Mono14"],
    "AcquisitionFrameRate": 0.0,  # Free-running frames/s. At 0 it waits for the consumer.
    "Serial": 123,
    "Level": 4000,  # Counts that the scene gives in 1 ms.
    "Exposure": 1000.0,
    "ExposureUnitUs": 1.0,
    "ExposureStep": 0.0,
    "Preset": 0,  # With any but 0, OtherExposure is in force.
    "OtherExposure": 3.0,
    "Rate": 500.0,  # A frame rate that paces nothing, and that RateRule ties to Exposure.
    # An exposure too long for Rate lowers it (1 and 3), or is refused (2). A Rate too high for the
    # exposure is refused (1 and 2), or shortens it (3).
    "RateRule": 0,
    "Triggers": 0,  # A bit for each trigger that is on. With any, no frame comes.
    "Selector": 0,
    "Trigger": 0,  # The bit of Triggers that Selector chooses.
    "Shutter": 0,  # 1 is closed.
    "StaleFrames": 2,  # So many frames after a start still show what the last stream showed.
    "Padding": 0,  # Bytes after each line.
    "ImageOffset": 0,
    "MetadataRows": 0,
    "Shift": 0,
    "BigEndian": 0,
    "PayloadType": 1,
    "FirstId": 1,  # Ids wrap from 65535 to 1.
    "SentFormat": 0,  # Sent in place of PixelFormat.
    "Terse": 0,  # Buffers tell neither their size in pixels, nor format, nor id.
    "PhantomRows": 0,  # Added to the height that buffers report, from the second on.
    "Latin1": 0,  # Error texts are not UTF-8.
    "Interfaces": 1,  # The camera is listed on each; there can be two.
    "FirstInterfaceDead": 0,
    "DropEvery": 0,
    "IncompleteEvery": 0,
    "ShortEvery": 0,  # Half filled, yet marked complete.
    "Silent": 0,
    "Unplugged": 0,
    "UnplugAt": 0,  # Sets Unplugged at this frame of a stream, once.
    "StreamDies": 0,  # While unplugged, waiting and flushing fail too.
    "Stuck": -1,  # The index of a register that ignores writes.
    "StuckFor": -1,  # It ignores only this value.
    "OpensShutter": -1,  # The index of a register that opens the shutter when written.
    "Overruns": 0,  # Counts the frames that found no buffer queued.
    "Mishaps": 0,  # How many more times it crashes or hangs. `Producer.fail` sets these five.
    "Hangs": 0,
    "MishapIn": 0,
    "MishapAt": 0,
    "MishapAfter": 0,
    "Lingers": 0,  # So many tries to open it fail after the death of the process that had it.
    "StreamsOn": 0,  # Opening it does not stop a stream that was left running.
    "Fed": 0,  # Frames come from `Producer.feeding`.
    "FrameWaits": 0,
    "Open": 0,  # The id of the process that has it.
    "Streaming": 0,
    "TLParamsLocked": 0,
    "PayloadSize": 0,
    "WriteCount": 0,
}
_WRITE_LOG, _LOG_LENGTH = 128, 1024
_REGISTER_COUNT = _WRITE_LOG + 2 * _LOG_LENGTH
_XML_HEAD = (
    '<RegisterDescription ModelName="MadeUp" VendorName="Test" StandardNameSpace="None" '
    'SchemaMajorVersion="1" SchemaMinorVersion="1" SchemaSubMinorVersion="0" MajorVersion="1" '
    'MinorVersion="0" SubMinorVersion="0" ProductGuid="11111111-1111-1111-1111-111111111111" '
    'VersionGuid="22222222-2222-2222-2222-222222222222" '
    'xmlns="http://www.genicam.org/GenApi/Version_1_1">'
)


@dataclass(frozen=True)
class Feature:
    """A bool, int, float, or tuple of choices that starts at the first; or a command."""

    value: object
    register: str | None = None
    """The one of REGISTERS that holds it, if the camera is to act on it."""
    xml: str = ""
    """Elements to follow its pValue, such as Min and Max."""
    locked_by: str | None = None
    command: bool = False


_ALWAYS = {
    "Width": Feature(64, "Width", "<Min>1</Min><Max>4096</Max>"),
    "Height": Feature(48, "Height", "<Min>1</Min><Max>4096</Max>"),
    "PixelFormat": tuple(PIXEL_FORMATS),
    "AcquisitionFrameRate": Feature(0.0, "AcquisitionFrameRate"),
    "PayloadSize": Feature(0, "PayloadSize"),
    "TLParamsLocked": Feature(0, "TLParamsLocked"),
    "AcquisitionMode": ("Continuous", "SingleFrame"),
    "AcquisitionStart": Feature(1, "Streaming", command=True),
    "AcquisitionStop": Feature(0, "Streaming", command=True),
}
SFNC = {
    "ExposureAuto": ("Continuous", "Off"),
    "ExposureMode": ("TriggerWidth", "Timed"),
    "GainAuto": ("Continuous", "Off"),
    "Gain": 1.0,
    "ExposureTime": Feature(1000.0, "Exposure", "<Min>1</Min><Max>100000</Max>", "ExposureAuto"),
    "DeviceTemperatureSelector": ("Mainboard", "Sensor"),
    "DeviceTemperature": 31.5,
}


def write_header(folder):
    (Path(folder) / "registers.h").write_text(
        f"enum {{ {', '.join(REGISTERS)}, WriteLog = {_WRITE_LOG} }};\n"
        f"enum {{ LOG_LENGTH = {_LOG_LENGTH}, REGISTER_COUNT = {_REGISTER_COUNT} }};\n"
        f"#define XML_HEAD {json.dumps(_XML_HEAD)}\n",
        encoding="utf-8",
    )


@functools.cache
def _compile():
    pytest.importorskip("harvesters")
    if built := os.environ.get("STATION_TEST_PRODUCER"):  # Wine has no compiler of its own.
        return Path(built)
    compiler = next(filter(shutil.which, [os.environ.get("CC", "cc"), "gcc", "clang"]), None)
    if compiler is None:
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up("the test producer needs a C compiler, and none of cc, gcc and clang is installed")
    folder = Path(tempfile.mkdtemp(prefix="producer"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    write_header(folder)
    source, built = Path(__file__).with_suffix(".c"), folder / "test.cti"
    libraries = ["-ldl"] if sys.platform == "linux" else []
    flags = ["-O2", "-Wall", "-shared", "-fPIC", f"-I{folder}"]
    subprocess.run([compiler, *flags, source, "-o", built, *libraries], check=True)
    return built


def build_producer(folder, features=SFNC, stream=None, model="Made-up", **values):
    """A producer of its own in `folder`. The C file is compiled once in each process."""
    producer = Producer(Path(shutil.copy(_compile(), folder)), _ALWAYS | features, stream or {})
    Path(f"{producer.path}.model").write_text(model, encoding="utf-8")
    for name, value in values.items():
        producer[name] = value
    return producer


class Producer:
    """The files of one producer, and a live view of its camera's registers."""

    def __init__(self, path, camera, stream):
        self.path = path
        features = camera | stream
        self._features = {
            name: feature if isinstance(feature, Feature) else Feature(feature)
            for name, feature in features.items()
        }
        self._names = list(dict.fromkeys([*REGISTERS, *features]))
        self._whole = np.memmap(f"{path}.registers", np.int64, "w+", shape=_REGISTER_COUNT)
        for name, value in REGISTERS.items():
            self._view(name, self._whole)[self.index(name)] = value
        for name, feature in self._features.items():
            if not feature.command:
                self[name] = feature.value[0] if self._choices(name) else feature.value
        for ending, names in (("xml", camera), ("stream.xml", stream)):
            nodes = f'<Category Name="Root"/>{"".join(map(self._xml, names))}<Port Name="Device"/>'
            Path(f"{path}.{ending}").write_text(
                f"{_XML_HEAD}{nodes}</RegisterDescription>", encoding="utf-8"
            )

    def index(self, name):
        feature = self._features.get(name)
        return self._names.index(feature.register if feature and feature.register else name)

    def __getitem__(self, name):
        return self._decode(name, self._whole[self.index(name) :])

    def __setitem__(self, name, value):
        self._view(name, self._whole)[self.index(name)] = self._choices(name).get(value, value)

    def state(self):
        """Every setting of the camera, by name."""
        return {
            name: self[name]
            for name, feature in self._features.items()
            if not feature.command and name != "PayloadSize"
        }

    def writes(self):
        """The settings that the camera has been sent, in order, as (feature, value)."""
        names = {self.index(name): name for name in reversed(self.state())}
        del names[self.index("TLParamsLocked")]
        log = self._whole[_WRITE_LOG:].reshape(-1, 2)[: self["WriteCount"]]
        return [(names[e[0]], self._decode(names[e[0]], e[1:])) for e in log if e[0] in names]

    def fail(self, how, place, after=0, times=1):
        """Crash or hang, once `place` has been passed `after` times.

        It is "open", "close", the number of a stream's frame, or a feature that is written.
        """
        if isinstance(place, int):
            where = 3, place
        else:
            where = {"open": (1, 0), "close": (4, 0)}.get(place) or (2, self.index(place))
        self["MishapIn"], self["MishapAt"] = where
        self["Hangs"], self["MishapAfter"] = ["crash", "hang"].index(how), after
        self["Mishaps"] = times

    @contextmanager
    def feeding(self, next_frame):
        """Send what `next_frame` returns. As in a real camera, a stream's first frame is stale."""
        shape = self["Height"], self["Width"]
        frame, over = np.memmap(f"{self.path}.frame", "<u2", "w+", shape=shape), threading.Event()

        def feed():
            while not over.wait(0.0002 if self["Streaming"] else 0.002):
                if not self["FrameWaits"]:
                    frame[:] = next_frame()
                    self["FrameWaits"] = 1

        self["Fed"], feeder = 1, threading.Thread(target=feed)
        feeder.start()
        try:
            yield
        finally:
            over.set()
            feeder.join()

    def scene(self, exposure_us=1000):
        """The counts in view. Frame n of a stream, counted from 1, is this plus n % 4."""
        rows, columns = np.indices((self["Height"] - self["MetadataRows"], self["Width"]))
        pattern = (7 * columns + 13 * rows) % 251
        return pattern + int(self["Level"] * exposure_us / 1000) * (240 + pattern % 32) // 256

    def _example(self, name):
        return self._features[name].value if name in self._features else REGISTERS[name]

    def _view(self, name, words):
        return words.view(np.float64) if isinstance(self._example(name), float) else words

    def _choices(self, name):
        if name in ("PixelFormat", "SentFormat"):
            return PIXEL_FORMATS
        choices = self._example(name)
        if not isinstance(choices, tuple):
            return {}
        # Off is 0, so that a register can lock another.
        return {choice: n for n, choice in enumerate(sorted(choices, key=lambda c: c != "Off"))}

    def _decode(self, name, words):
        value = self._view(name, words)[0].item()
        if isinstance(self._example(name), bool):
            return bool(value)
        return {number: choice for choice, number in self._choices(name).items()}.get(value, value)

    def _xml(self, name):
        feature = self._features[name]
        kinds = {bool: "Boolean", int: "Integer", float: "Float", tuple: "Enumeration"}
        kind = "Command" if feature.command else kinds[type(feature.value)]
        register = "FloatReg" if kind == "Float" else "IntReg"
        lock = f"<pIsLocked>{feature.locked_by}Reg</pIsLocked>" if feature.locked_by else ""
        entries = "".join(
            f'<EnumEntry Name="{choice}"><Value>{number}</Value></EnumEntry>'
            for choice, number in self._choices(name).items()
        )
        tail = f"<CommandValue>{feature.value}</CommandValue>" if feature.command else feature.xml
        # Cached, as on real cameras, so that a read-back which trusts the cache is caught.
        caching = "NoCache" if name == "PayloadSize" else "WriteThrough"
        return (
            f'<{kind} Name="{name}">{lock}{entries}<pValue>{name}Reg</pValue>{tail}</{kind}>'
            f'<{register} Name="{name}Reg"><Address>{8 * self.index(name)}</Address>'
            "<Length>8</Length><AccessMode>RW</AccessMode><pPort>Device</pPort>"
            f"<Cachable>{caching}</Cachable><Endianess>LittleEndian</Endianess></{register}>"
        )
