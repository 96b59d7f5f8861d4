"""A session, described for programs and for the terminal."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from procedures.acquisition.events import Warned
from procedures.captures import Conditions
from station.cli.terminal import print_table, say, warn
from station.store.session import Session
from station.summary import unparked


def describe_session(session: Session) -> dict[str, Any]:
    """As JSON data."""
    header, records = session.header, [s.record for s in session.stored if s.section == "captures"]
    rows, columns = header.setup.shape if header.setup else (None, None)
    return {
        "kind": "session",
        "path": str(session.path),
        "session_id": session.id,
        "status": "complete" if session.complete else "interrupted",
        "simulated": session.simulated,
        "created": header.created,
        "operator": header.operator,
        "recipe": (header.recipe_data or {}).get("name"),
        "width": columns,
        "height": rows,
        "bits": header.setup.bits if header.setup else None,
        "instruments": header.instruments,
        "versions": header.versions,
        "planned": len(header.plan),
        "captures": [asdict(record) for record in records],
        "drift_checks": [asdict(s.record) for s in session.stored if s.section == "drift_checks"],
        "damaged": list(session.damage),
        "warnings": [event["message"] for event in session.journal.of(Warned)] + unparked(session),
    }


def print_session(about: Mapping[str, Any]) -> None:
    """What `describe_session` gave."""
    origin = "imported" if about["recipe"] is None else f"recipe {about['recipe']}"
    say(f"Session {about['session_id']}: {origin}, {about['created'][:16].replace('T', ' ')} UTC")
    if about["width"]:
        bits = f", {about['bits']} bits" if about["bits"] else ""
        say(f"Frames of {about['width']}×{about['height']}{bits}")
    for role, identity in about["instruments"].items():
        if identity:
            say(f"{role.capitalize()}: {', '.join(identity.values())}")
    say()
    print_table(
        (">Id", "Step", "Conditions", ">Frames"),
        (
            (str(c["id"]), c["step"], str(Conditions(**c["conditions"])), str(c["frames"]))
            for c in about["captures"]
        ),
    )
    warn([*about["warnings"], *about["damaged"]])
    state = (
        "Complete" if about["status"] == "complete" else "UNFINISHED (in progress or interrupted)"
    )
    state = "DAMAGED" if about["damaged"] else state
    say(
        f"{state}: {len(about['captures'])} of {about['planned']} captures"
        f"{', SIMULATED' * about['simulated']}",
        "bold",
    )
