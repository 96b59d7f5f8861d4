"""`station import`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from station.cli.frame_options import Dataset, Raw, SwapBytes, raw_layout
from station.cli.options import Force, Json

if TYPE_CHECKING:
    from station.commands.draft_manifest import Draft

_MOST_NAMED = 5


def import_frames(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="FOLDER|MANIFEST",
            help="A folder whose names give the conditions, as in BB_20C_1500us/frame_001.tif; "
            "or a YAML, CSV or xlsx file that lists them.",
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="SESSION.h5", help="The session to write.")],
    names: Annotated[
        str | None,
        typer.Option(
            metavar="TEMPLATE",
            help='A template for the names, as in "bb{blackbody:C}_{integration_time:us}".',
        ),
    ] = None,
    dataset: Dataset = None,
    raw: Raw = None,
    swap_bytes: SwapBytes = False,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Make a session from frames that were recorded elsewhere.

    Give that session to station replay to get a table and a report.
    """

    from station.cli.progress import frame_progress
    from station.cli.session_view import print_session
    from station.cli.terminal import print_json, say, warn
    from station.commands.draft_manifest import FolderOptions
    from station.commands.import_frames import beginning_import, import_manifest
    from station.commands.show import describe_session

    options = FolderOptions(names, raw_layout(raw), dataset, swap_bytes)
    with beginning_import(source, out, options, force) as draft:
        if draft and as_json:
            warn(draft.reading.warnings, stderr=True)
        elif draft:
            _print_draft(draft, source)
        manifest = draft.path if draft else source
        with frame_progress("Importing") as progress:
            described = describe_session(import_manifest(manifest, out, progress))
    if as_json:
        print_json(described.as_json() | {"manifest": str(manifest)})
        return
    print_session(described)
    if draft:
        again = f'station import "{manifest}" --out "{out}" --force'
        say(f"If a condition is wrong, edit the manifest and run: {again}")
    say(f'Next: station replay "{out}" --out results')


def _print_draft(draft: "Draft", folder: Path) -> None:
    from station.cli.terminal import print_table, say, warn

    rows = []
    for capture in draft.reading.captures:
        first, *more = (path.relative_to(folder).as_posix() for path in capture.paths)
        read = ", ".join(f"{key}: {value}" for key, value in capture.keys.items() if key != "step")
        files = f"{first} and {len(more)} more" if more else first
        rows.append((files, "left out" if capture.left_out else read or "nothing"))
    print_table(("Files", "Read from their names"), rows)
    if documents := [path.relative_to(folder).as_posix() for path in draft.reading.documents]:
        rest = f" and {len(documents) - _MOST_NAMED} more" if len(documents) > _MOST_NAMED else ""
        say(f"Not frames: {', '.join(documents[:_MOST_NAMED])}{rest}")
    warn(draft.reading.warnings)
    say(f"Saved this as {draft.path}")
    say()
