"""Everything in a session but its captures and its log."""

import json
import platform
import uuid
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from pydantic import TypeAdapter

from instruments.user_file import FILE_TEXT
from procedures.analysis.evidence import Setup
from procedures.arrays import Array
from procedures.axes import Conditions
from procedures.blackbody import Blackbody
from procedures.planning.bench_spec import Part
from procedures.planning.expand import PlannedCapture
from station.store import hdf
from station.store.journal_lines import now_utc

_PACKAGES = ("ir-calibration-station", "numpy", "h5py", "numba", "harvesters", "pyvisa", "pyserial")
_ATTACHED = {"i": "row, column", "u": "the bytes of a file"}
_TEXTS = ("recipe", "bench", "manifest", "replaces")
_BLACKBODIES = TypeAdapter(dict[str, Blackbody])


def versions() -> dict[str, str]:
    """Of Python, and of those of the packages that are installed."""
    found = {"python": platform.python_version()}
    for package in _PACKAGES:
        try:
            found[package] = version(package)
        except PackageNotFoundError:
            continue
    return found


@dataclass(frozen=True)
class Header:
    """A run writes this before it connects, and again once it knows the camera."""

    plan: tuple[PlannedCapture, ...]
    setup: Setup | None = None
    session_id: str = field(default_factory=lambda: str(uuid.uuid4()))
    created: str = field(default_factory=now_utc)
    simulated: bool = False
    seed: int = 0
    operator: str | None = None
    recipe: str | None = None
    """As written, like `bench` and `manifest`."""
    bench: str | None = None
    manifest: str | None = None
    recipe_data: Any = None
    """As used, after `--set`; like `bench_data`."""
    bench_data: Any = None
    measured_on: str | None = None
    """Of an import: the ISO date that its manifest gives its captures."""
    bench_folder: str = ""
    instruments: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    camera_features: Mapping[str, str] = field(default_factory=dict)
    versions: Mapping[str, str] = field(default_factory=versions)
    attachments: Mapping[str, Array] = field(default_factory=dict)
    replaces: str | None = None
    """The id of the session that the folder held when this run began."""
    run_id: str | None = None
    """The same in every part of a run. Imports, and formats 1 and 2, have none."""
    place: str | None = None
    mode: str | None = None
    serial: str | None = None
    """As it was scanned for this run."""

    @property
    def part(self) -> Part:
        """Which camera of the bench it is, and in which mode."""
        return Part(self.place, self.mode)


def write_header(root: hdf.Node, header: Header) -> None:
    """Into the root of a session."""
    hdf.write_attributes(
        root,
        {
            "kind": "session",
            "format_version": hdf.FORMAT_VERSION,
            "session_id": header.session_id,
            "created": header.created,
            "simulated": header.simulated,
        },
    )
    fields = asdict(header)
    for name in _TEXTS:
        if (text := fields.pop(name)) is not None:
            hdf.write_string(root, name, text)
    for role, keys in (fields["bench_data"] or {}).items():
        if isinstance(keys, dict) and FILE_TEXT in keys:
            hdf.write_string(root, f"drivers/{role}", keys.pop(FILE_TEXT))
    fields["attachments"] = list(header.attachments)
    for index, array in enumerate(header.attachments.values()):
        units = _ATTACHED.get(array.dtype.kind, "um, relative response")
        hdf.write_array(root, f"attachments/{index}", array, units)
    hdf.write_string(root, "header", json.dumps(fields, indent=1, ensure_ascii=False))


def read_header(root: hdf.Node) -> Header:
    """Raises one of hdf.READ_ERRORS if it is damaged."""
    fields = json.loads(hdf.read_string(root, "header"))
    fields |= {name: hdf.read_string(root, name) for name in _TEXTS if name in root}
    for role in root.get("drivers", ()):
        fields["bench_data"][role][FILE_TEXT] = hdf.read_string(root, f"drivers/{role}")
    fields["plan"] = tuple(
        PlannedCapture(**{**capture, "conditions": Conditions(**capture["conditions"])})
        for capture in fields["plan"]
    )
    if setup := fields["setup"]:
        band = setup["band_um"]
        if "emissivity" in setup:  # Formats 1 and 2 know one blackbody.
            setup["blackbodies"] = {"": {"emissivity": setup.pop("emissivity")}}
        setup["blackbodies"] = _BLACKBODIES.validate_python(setup["blackbodies"])
        fields["setup"] = Setup(
            **{**setup, "shape": tuple(setup["shape"]), "band_um": band and tuple(band)}
        )
    fields["attachments"] = {
        name: hdf.read_array(root, f"attachments/{index}")
        for index, name in enumerate(fields["attachments"])
    }
    return Header(**fields)
