"""A session, for the terminal."""

from collections.abc import Iterable
from dataclasses import replace

from procedures.analysis.limits import failed_limits
from procedures.axes import Conditions
from procedures.captures import Record
from procedures.findings import Finding, alarms, messages
from station.cli.summary_view import print_summary, print_verdict
from station.cli.terminal import print_table, say, warn
from station.commands.show import RunFacts, SessionFacts


def print_run(run: RunFacts) -> None:
    """The verdict comes first, and again after the figures, since a long run scrolls past it."""
    about, summary = run.session, run.summary
    if about.damaged:
        say("DAMAGED: part of the session cannot be read; see the warnings", "bold red")
    if run.lost:
        say(f"NO VERDICT: {run.lost}", "bold red")
        print_alarms(about.findings)
        others = [finding for finding in about.findings if finding.message != run.lost]
        print_session(replace(about, status="complete", findings=others))
        return
    if summary is None:
        why = "this is a session without its results"
        say(f"NO VERDICT: {why if about.status == 'complete' else 'the run is unfinished'}", "bold")
        print_alarms(about.findings)
        print_session(about)
        return
    print_verdict(summary)
    print_alarms([*about.findings, *summary.findings])
    if failed := failed_limits(summary):
        say(f"Failed limits: {', '.join(failed)}", "red")
    say()
    print_session(
        replace(about, findings=[f for f in about.findings if f.message not in summary.warnings])
    )
    print_summary(summary)


def print_alarms(findings: Iterable[Finding]) -> None:
    """The warnings that belong beside the verdict."""
    for alarm in messages(alarms(findings)):
        say(alarm, "bold red")


def print_session(about: SessionFacts) -> None:
    """Its captures and warnings, and last of all its state."""
    origin = "imported" if about.recipe is None else f"recipe {about.recipe}"
    say(f"Session {about.session_id}: {origin}, {about.created[:16].replace('T', ' ')} UTC")
    if about.width:
        bits = f", {about.bits} bits" if about.bits else ""
        say(f"Frames of {about.width}×{about.height}{bits}")
    for role, identity in about.instruments.items():
        if identity:
            say(f"{role.capitalize()}: {', '.join(identity.values())}")
    say()
    print_table(
        (">Id", "Step", "Conditions", ">Frames"),
        (
            (str(c.id), c.step, _conditions(c, about.recipe is None), str(c.frames))
            for c in about.captures
        ),
    )
    warn([*map(str, about.findings), *about.damaged])
    state = "Complete" if about.status == "complete" else "UNFINISHED (in progress or interrupted)"
    state = "DAMAGED" if about.damaged else state
    say(
        f"{state}: {len(about.captures)} of {about.planned} captures"
        f"{', SIMULATED' if about.simulated else ''}",
        "bold",
    )


def _conditions(capture: Record, imported: bool) -> str:
    """For an import, also the camera's readings, which came from a name, a manifest or a header."""
    readings = {"sensor": capture.measured.camera_c, "housing": capture.measured.housing_c}
    parts = [f"{name} at {c:.5g} °C" for name, c in readings.items() if imported and c is not None]
    is_stated = capture.conditions != Conditions()
    return ", ".join([str(capture.conditions), *parts] if is_stated or not parts else parts)
