"""The page of `station run --web`."""

import math
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from instruments.quantities import format_duration
from procedures.acquisition import events
from procedures.analysis.limit_words import LIMIT_WORDS
from procedures.summary import LimitResult, Summary
from station.live.board import Board, Data
from station.parts import state_of_part
from station.report.text import number
from station.results import RefusedReferences, Result
from station.running.operator import Operator
from station.store.parts_file import PartsSummary
from station.store.run_folder import RunFolder
from station.store.summary_file import stored_summary

MOST_POINTS = 400


@dataclass
class _Curve:
    """One source's way to one setpoint."""

    latest: events.Settling
    points: list[tuple[float, float]] = field(default_factory=list)

    def add(self, event: events.Settling) -> None:
        if len(self.points) >= MOST_POINTS:
            # Halving leaves the start in view, and the newest readings in most detail.
            self.points = self.points[::2]
        self.latest = event
        self.points.append((event.time_s, event.temperature_c))


class RunBoard(Board):
    """Progress, settling, prompts and the verdict."""

    pace_s = 0.25

    def __init__(self, title: str, operator: Operator) -> None:
        super().__init__(title)
        self._operator = operator
        self.result: Result | None = None
        """Set it when the run has given one."""
        self._folder = RunFolder(Path())
        self._done = self._captures = 0
        self._capture: events.Preparing | None = None
        self._doing: tuple[str, float | None] = "Connecting", None
        self._now_s = 0.0
        self._end_s: float | None = None
        self._was_prompted = self._left_the_bench = False
        self._curves: dict[str, _Curve] = {}
        self._parts: dict[str, Data] = {}

    def hear(self, event: events.Event) -> None:
        super().hear(event)
        if self._stopping:
            # A stop that came before there was a bench to stop must still count.
            self._stop()
        with self._lock:
            self._keep_time(event)
            self._follow(event)
            if event.part is not None:
                self._follow_part(event.part, event)

    def act(self, name: str, value: str) -> None:
        prompt, _, reading = value.partition(" ")
        if name != "answer":
            super().act(name, value)
        elif (pending := self._operator.pending) and prompt == str(pending.number):
            self._operator.answer(pending.number, reading)

    def _stop(self) -> None:
        self._operator.stop()

    def _keep_time(self, event: events.Event) -> None:
        if self._was_prompted and self._end_s is not None:
            self._end_s += event.time_s - self._now_s
        self._now_s, self._was_prompted = event.time_s, isinstance(event, events.Prompted)

    def _follow(self, event: events.Event) -> None:
        match event:
            case events.Started() if not self._captures:
                self._done, self._captures = event.done, event.captures
                self._folder = RunFolder(Path(event.folder).resolve())
            case events.Preparing():
                self._capture, self._doing = event, ("Moving", None)
                self._end_s = None if event.left_s is None else event.time_s + event.left_s
            case events.Prompted():
                self._doing = "Moving", None
            case events.Settling():
                self._plot(event)
                settling = [r for r, c in self._curves.items() if c.latest.time_s == event.time_s]
                self._doing = f"Settling the {' and the '.join(settling)}", None
            case events.Waiting():
                left = format_duration(round(event.wait_s - event.waited_s))
                self._doing = f"Waiting {left} more", event.waited_s / event.wait_s
            case events.Grabbing():
                words = f"Grabbing frame {event.frames} of {event.total}"
                self._doing = words, event.frames / event.total
            case events.Captured():
                self._done += 1
            case events.DriftChecked() if event.moved:
                self._notice("The offset pattern drifted during the interruption; see --retake.")
            case events.Parked():
                self._doing, self._end_s = ("Parking", None), None
            case events.Processing():
                self._doing, self._end_s = (event.stage.capitalize(), None), None
                self._capture, self._left_the_bench = None, True

    def _follow_part(self, part: str, event: events.Event) -> None:
        row = self._parts.setdefault(part, {"part": part, "done": 0, "captures": 0, "state": ""})
        if isinstance(event, events.Started):
            row |= {"done": event.done, "captures": event.captures}
        row["done"] += isinstance(event, events.Captured)
        row["state"] = state_of_part(event) or row["state"]

    def _plot(self, event: events.Settling) -> None:
        if not math.isfinite(event.temperature_c + event.target_c):
            return
        is_camera = event.role == "camera"
        if event.part is not None:
            event = replace(event, role=f"{event.role} {event.part}")
        curve = self._curves.get(event.role)
        # A camera has no setpoint: its band follows its own readings.
        if curve is None or (not is_camera and curve.latest.target_c != event.target_c):
            curve = self._curves[event.role] = _Curve(event)
        curve.add(event)

    def _details(self) -> Data:
        bench, pending, capture = self._operator.bench, self._operator.pending, self._capture
        left = None
        if self._end_s is not None:
            left = format_duration(round(max(self._end_s - self._now_s, 1)))
        simulated = self.result.summary["simulated"] if self.result else False
        return {
            "simulated": bench.spec.simulated if bench else simulated,
            "can_stop": not self._left_the_bench,
            "prompt": pending and pending._asdict(),
            "run": {
                "done": self._done,
                "captures": self._captures,
                "parts": [dict(row) for row in self._parts.values()],
                "step": capture and ": ".join(filter(None, (capture.part, capture.step))),
                "conditions": capture and capture.conditions,
                "doing": self._doing[0],
                "doing_share": self._doing[1],
                "left": left,
                "curves": [
                    asdict(curve.latest) | {"points": list(curve.points)}
                    for curve in self._curves.values()
                ],
            },
        }

    def _ending(self, error: BaseException | None) -> Data:
        ending = super()._ending(error)
        if isinstance(error, RefusedReferences):
            written = stored_summary(self._folder)
            if written is None:
                return ending | {"kind": "fail"}
            folder, summary = self._folder, Summary.from_json(written)
        elif self.result and self.result.parts and not error:
            return ending | self._ending_of_parts(self.result)
        elif self.result and not error:
            folder, summary = RunFolder(self.result.folder.resolve()), self.result.typed_summary
        else:
            return ending
        for warning in map(str, summary.findings):
            if warning not in self._notices:
                self._notice(warning)
        ending["kind"], ending["figures"] = summary.verdict, _key_figures(summary)
        ending["lines"] += [_not_met(limit) for limit in summary.limits if not limit.passed]
        ending["report_path"] = str(folder.report)
        # The server is about to end, and no page may link to a file, so the report is sent whole.
        with suppress(OSError):
            ending["report"] = folder.report.read_text(encoding="utf-8")
        return ending

    def _ending_of_parts(self, result: Result) -> Data:
        whole, lines = PartsSummary.model_validate(result.summary), []
        for path, row in whole.parts.items():
            if row.error:
                lines.append(f"{path}: {row.error}")
            if row.status == "complete":
                summary = result.parts[path].typed_summary
                lines += [f"{path}: {_not_met(one)}" for one in summary.limits if not one.passed]
                for notice in (f"{path}: {finding}" for finding in summary.findings):
                    if notice not in self._notices:
                        self._notice(notice)
        lines += dict.fromkeys(row.advice for row in whole.parts.values() if row.advice)
        named = ((row.place or "camera", row.serial) for row in whole.parts.values() if row.serial)
        if serials := ", ".join(f"{place} {serial}" for place, serial in dict.fromkeys(named)):
            lines.append(f"Serial numbers: {serials}")
        any_finished = any(row.status == "complete" for row in whole.parts.values())
        if any_finished:
            lines.append("Each part's report is in its folder, within:")
        kind = whole.verdict if any_finished else "error"
        return {"kind": kind, "lines": lines, "report_path": str(result.folder.resolve())}


def _key_figures(summary: Summary) -> list[tuple[str, str]]:
    """Those that were measured. The residual and NU are of the first table."""
    first = next(iter(summary.tables.values()), None)
    worst, held_out = (first.worst, first.worst_held_out) if first else (None, None)
    in_mk = worst is not None and worst.residual_mk is not None
    bad, radiometry = summary.bad_pixels, summary.radiometry
    figures = (
        ("Worst residual", worst.residual_mk if worst else None, "mK", 3),
        ("Worst residual", worst.residual_dn if worst and not in_mk else None, "DN", 3),
        ("Worst held-out NU", held_out.nu_percent if held_out else None, "%", 3),
        ("NETD", summary.netd_mk, "mK", 3),
        ("Responsivity", summary.responsivity_dn_per_k, "DN/K", 3),
        ("Bad pixels", None if bad.operability_percent is None else bad.count, "", 3),
        ("Operability", bad.operability_percent, "%", 4),
        ("Temperature error", radiometry.held_out_error_k if radiometry else None, "K", 3),
    )
    return [
        (name, number(value, unit, digits))
        for name, value, unit, digits in figures
        if value is not None
    ]


def _not_met(limit: LimitResult) -> str:
    sides = {"at least": limit.min, "at most": limit.max}
    allowed = " and ".join(f"{side} {at:g}" for side, at in sides.items() if at is not None)
    missed = f"{number(limit.value, limit.unit, 4)}, but must be {allowed} {limit.unit}".rstrip()
    return f"{limit.name}: {limit.reason or missed}. {limit.advice or LIMIT_WORDS[limit.name]}"
