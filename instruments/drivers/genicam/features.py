"""Reading and writing a camera's features, and putting them back."""

import math
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from difflib import get_close_matches
from typing import Any, NamedTuple

from instruments.drivers.genicam.profile import Value
from instruments.errors import InstrumentError, PassingFault
from instruments.quantities import parse_whole

_FLOAT_TOLERANCE = 0.01  # A camera rounds to its own clock: 30 frames/s reads back as 29.97.
_SWITCH = {"true": True, "on": True, "1": True, "false": False, "off": False, "0": False}


def cause_of(error: Exception) -> str:
    """A GenICam error's message, without the place in the library's source."""
    return str(error).split(" : ")[0].removeprefix("GenTL exception: ") or type(error).__name__


@contextmanager
def reported(label: str, action: str) -> Iterator[None]:
    """Turn the errors of GenApi and GenTL, which share no base class, into ours."""
    from genicam import genapi, gentl

    try:
        yield
    except (gentl.GenericException, genapi.TimeoutException, genapi.RuntimeException) as error:
        raise PassingFault(f"{label}: could not {action}: {cause_of(error)}") from error
    except (genapi.GenericException, AttributeError, NotImplementedError) as error:
        # harvesters raises the last two for a missing standard feature, and for XML on the web.
        raise InstrumentError(f"{label}: could not {action}: {cause_of(error)}") from error


class Selection(NamedTuple):
    """A selector's choice, which says which of several like features a name means."""

    selector: str
    choice: Value


class _Setting(NamedTuple):
    name: str
    selection: Selection | None = None

    def __str__(self) -> str:
        return f"{self.name} of {self.selection.choice}" if self.selection else self.name


class Features:
    """One camera's features. In `memory`, the originals survive an unplug or a crash."""

    def __init__(self, label: str, memory: dict[str, Any]) -> None:
        self.node_maps: Sequence[Any] = ()
        """The camera's, then its stream's. Empty while disconnected: a dead node would crash."""
        self.lock = threading.RLock()
        """Hold this to use a node map, whose own lock can deadlock with the GIL."""
        self._label = label
        self._memory = memory
        self._originals: dict[_Setting, Value]
        self._changed: set[_Setting]
        self._watched: set[_Setting]
        self._originals, self._changed, self._watched = memory.get("features", ({}, set(), set()))

    def has(self, name: str, value: Value | None = None) -> bool:
        """Whether the camera has the setting, and whether the value is one that it could take."""
        from genicam import genapi

        with self._access(f"look for {name}"):
            node = self._find(name)
            if not (_is_setting(node) and genapi.is_readable(node.get_access_mode())):
                return False
            return value is None or _converted(node, value)[0] is not None

    def can_write(self, name: str) -> bool:
        """Whether the camera has the setting, and at present lets it be changed."""
        from genicam import genapi

        with self._access(f"look for {name}"):
            return self.has(name) and genapi.is_writable(self._node(name).get_access_mode())

    def choices(self, name: str) -> list[str]:
        """What an enumeration can be set to at present. Any other feature has no choices."""
        with self._access(f"read {name}"):
            return list(getattr(self._node(name), "symbolics", ())) if self.can_write(name) else []

    def read(self, name: str) -> Value:
        """Read the value from the camera itself, bypassing GenApi's cache."""
        with self._access(f"read {name}"):
            value: Value = self._node(name).get_value(False, True)
            return value

    def in_words(self, name: str) -> str:
        """The value for people to read, with its unit if the camera gives one."""
        with self._access(f"read {name}"):
            value, unit = self.read(name), getattr(self._node(name), "unit", "")
        return f"{value:g} {unit}".strip() if isinstance(value, float) else str(value)

    def holds(self, name: str, written: Value) -> bool:
        """Whether the feature has this value."""
        wanted, found = self._convert(name, written), self.read(name)
        if isinstance(wanted, float):
            return math.isclose(float(found), wanted, rel_tol=_FLOAT_TOLERANCE)
        return found == wanted

    def confirm(self, name: str, written: Value) -> None:
        """Raise unless the feature has this value."""
        if not self.holds(name, written):
            raise InstrumentError(
                f"{self._label}: {name} was set to {written}, but reads back {self.read(name)}"
            )

    def nearest(self, name: str, value: float) -> float:
        """Round a value to the nearest step of an integer feature. Others take it as it is."""
        from genicam import genapi

        with self._access(f"read {name}"):
            node = self._node(name)
            if not isinstance(node, genapi.IInteger):
                return value
            return int(node.min + round((value - node.min) / node.inc) * node.inc)

    def maximum(self, name: str) -> float:
        """The most that a number can be set to at present."""
        with self._access(f"read {name}"):
            return float(self._node(name).max)

    @contextmanager
    def selecting(self, selection: Selection | None) -> Iterator[None]:
        """Turn a selector for the length of the block."""
        if selection is None or (before := self.read(selection.selector)) == selection.choice:
            yield
            return
        # Only a crash inside the block leaves it for `restore` to turn back.
        self._originals.setdefault(_Setting(selection.selector), before)
        self.write(*selection)
        try:
            yield
        finally:
            self.write(selection.selector, before)

    def remember(self, name: str) -> Value:
        """Read a feature that the camera may change by itself. `restore` puts it back."""
        found = self.read(name)
        self._originals.setdefault(_Setting(name), found)
        self._watched.add(_Setting(name))
        return found

    def change(self, name: str, written: Value, selection: Selection | None = None) -> None:
        """Write a feature that `restore` is to put back. Name the selection if one is in force."""
        value, found = self._convert(name, written), self.read(name)
        self._originals.setdefault(_Setting(name, selection), found)
        if value != found:
            self._changed.add(_Setting(name, selection))
            self.write(name, value)

    def change_to_first(self, name: str, values: Sequence[Value]) -> Value:
        """Change to the first value that the camera offers and keeps, and return that."""
        *preferred, last = [value for value in values if self.has(name, value)] or values[:1]
        for value in preferred:
            with suppress(InstrumentError):
                self.change(name, value)
                self.confirm(name, value)
                return value
        self.change(name, last)
        return last

    def is_stream_command(self, name: str) -> bool:
        """Whether it is a command of the producer's stream, and not of the camera."""
        from genicam import genapi

        with self._access(f"look for {name}"):
            of_the_camera = self.node_maps[0].has_node(name)
            return not of_the_camera and isinstance(self._find(name), genapi.ICommand)

    def start_command(self, name: str, written: Value) -> None:
        """Run a command of the stream, if the value written for it is true."""
        if (wanted := _SWITCH.get(str(written).lower())) is None:
            raise InstrumentError(f"{self._label}: {name} is a command; write true to run it")
        if wanted:
            with self._access(f"run {name}"):
                self._find(name).execute()

    def is_done(self, name: str) -> bool:
        """Whether a command has finished."""
        with self._access(f"run {name}"):
            return bool(self._find(name).is_done())

    def write(self, name: str, written: Value) -> None:
        """Write a feature and keep no record of it."""
        self._keep()
        with self._access(f"set {name} to {written}"):
            self._node(name).set_value(self._convert(name, written))

    def forget(self, name: str) -> None:
        """Leave a feature out of `restore`."""
        self._originals.pop(_Setting(name), None)

    def restore(self) -> list[str]:
        """Put the originals back, last first. Returns a line for each change that remains."""
        # A high frame rate and a long time each rule out the other, so a rate gets two chances.
        for setting in self._watched & self._originals.keys():
            self._put_back(setting)
        return [failure for one in reversed(self._originals) if (failure := self._put_back(one))]

    def _put_back(self, setting: _Setting) -> str | None:
        """Returns what went wrong, if the setting is known to have changed."""
        original = self._originals[setting]
        try:
            with self.selecting(setting.selection):
                if self.read(setting.name) != original:
                    self._changed.add(setting)
                    self.write(setting.name, original)
                    self.confirm(setting.name, original)
            self._changed.discard(setting)
            self._keep()
        except InstrumentError as error:
            if setting in self._changed:
                cause = str(error).removeprefix(f"{self._label}: ")
                return f"{setting} to {original} ({cause})"
        return None

    def _keep(self) -> None:
        """This comes before every write, which may be the last thing that the process does."""
        self._memory["features"] = self._originals, self._changed, self._watched

    @contextmanager
    def _access(self, action: str) -> Iterator[None]:
        with self.lock:
            if not self.node_maps:
                raise PassingFault(f"{self._label}: could not {action}: it is not connected")
            with reported(self._label, action):
                yield

    def _find(self, name: str) -> Any:
        return next((one.get_node(name) for one in self.node_maps if one.has_node(name)), None)

    def _node(self, name: str) -> Any:
        if (node := self._find(name)) is None:
            names = [one.node.name for node_map in self.node_maps for one in node_map.nodes]
            near = get_close_matches(name, names, n=1)
            hint = f"did you mean {near[0]}?" if near else "check the profile and the features"
            raise InstrumentError(f"{self._label}: the camera has no feature {name}: {hint}")
        if not _is_setting(node):
            raise InstrumentError(
                f"{self._label}: {name} is not a setting. Commands and raw registers are never "
                "written, since they could overwrite the camera's stored coefficients"
            )
        return node

    def _convert(self, name: str, written: Value) -> Value:
        with self._access(f"set {name} to {written}"):
            value, expected = _converted(self._node(name), written)
        if value is None:
            raise InstrumentError(f"{self._label}: {name} must be {expected}, not {written}")
        return value


def _is_setting(node: Any) -> bool:
    from genicam import genapi

    kinds = genapi.IEnumeration, genapi.IBoolean, genapi.IInteger, genapi.IFloat, genapi.IString
    return isinstance(node, kinds)


def _converted(node: Any, written: Value) -> tuple[Value | None, str]:
    """A written value in the feature's own type, or None; and what the feature expects."""
    from genicam import genapi

    if isinstance(node, genapi.IEnumeration):
        return _choice(node, written), f"one of {', '.join(node.symbolics)}"
    if isinstance(node, genapi.IBoolean):
        return _SWITCH.get(str(written).lower()), "true or false"
    if isinstance(node, genapi.IInteger):
        return _whole(written), "a whole number"
    if isinstance(node, genapi.IFloat):
        return _real(written), "a number with no unit"
    return str(written), "text"


def _choice(node: Any, written: Value) -> Value | None:
    choices: dict[str, str] = {choice.lower(): choice for choice in node.symbolics}
    return written if written in node.symbolics else choices.get(str(written).lower())


def _whole(written: Value) -> int | None:
    with suppress(ValueError):
        value = parse_whole(written)
        return value if -(2**63) <= value < 2**63 else None
    return None


def _real(written: Value) -> float | None:
    with suppress(ValueError):
        value = float(str(written))
        return value if math.isfinite(value) else None
    return None
