"""The commands that work on stored sessions and calibrations."""

from pathlib import Path
from typing import Annotated

import typer

from station.cli.options import Force, Json, Overrides, TableName, quantity
from station.cli.runs import conclude
from station.errors import FAULT

CalibrationPath = Annotated[
    Path,
    typer.Argument(metavar="CALIBRATION", help="A calibration.h5, or the folder that holds it."),
]


def import_frames(
    manifest: Annotated[
        Path, typer.Argument(metavar="MANIFEST", help="YAML or CSV that lists the files.")
    ],
    out: Annotated[Path, typer.Option(metavar="SESSION.h5", help="The session to write.")],
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Make a session from frames that were recorded elsewhere."""
    from station import importing
    from station.cli.progress import frame_progress
    from station.cli.session_view import describe_session, print_session
    from station.cli.terminal import print_json, say

    with frame_progress("Importing") as progress:
        described = describe_session(
            importing.import_frames(manifest, out, force=force, progress=progress)
        )
    if as_json:
        print_json(described)
    else:
        print_session(described)
        say(f'Next: station replay "{out}" --recipe RECIPE --out DIR')


def replay(
    sessions: Annotated[
        list[Path], typer.Argument(metavar="SESSION...", help="Session files or runs' folders.")
    ],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="For several sessions, each gets a folder in it.")
    ],
    recipe: Annotated[
        str | None, typer.Option("--recipe", metavar="RECIPE", help="By default the session's own.")
    ] = None,
    overrides: Overrides = None,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="How many sessions at once.")
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Analyse sessions again. Never changes them."""
    from station import analysing
    from station.cli.terminal import console, print_json, printable, say
    from station.replay_many import TABLE_NAME, replay_many

    if len(sessions) == 1 and jobs is None:
        conclude(
            analysing.replay(sessions[0], out, recipe, overrides=overrides or (), force=force),
            as_json,
        )
        return
    rows = []
    for row in replay_many(sessions, out, recipe, overrides or (), jobs or 1, force):
        rows.append(row)
        if "error" in row:
            console(stderr=True).print(printable(f"{row['session']}: failed: {row['error']}"))
        elif not as_json:
            say(f"{row['session']}: {row['verdict']}{' (simulated)' * row['simulated']}")
    if as_json:
        print_json(rows)
    else:
        say(f"One row for each camera: {out / TABLE_NAME}")
    raise typer.Exit(max(row["exit_status"] for row in rows))


def show(
    path: Annotated[
        Path, typer.Argument(metavar="PATH", help="A session, a calibration or a run's folder.")
    ],
    as_json: Json = False,
) -> None:
    """Describe a session or a calibration, and verify its checksums."""
    from station.cli.session_view import describe_session, print_session
    from station.cli.summary_view import print_summary
    from station.cli.terminal import print_json
    from station.store.calibration_file import load_calibration
    from station.store.hdf import kind_of
    from station.store.layout import RunFolder
    from station.store.session import open_session
    from station.summary import finished_summary

    folder = RunFolder(path)
    only_results = folder.calibration.exists() and not (
        folder.session.exists() or folder.header.exists()
    )
    if only_results or (path.is_file() and kind_of(path) == "calibration"):
        calibration = load_calibration(path)
        rows, columns = calibration.region.shape
        about = {"kind": "calibration", "width": columns, "height": rows, **calibration.summary}
        (print_json if as_json else print_summary)(about)
        return
    described = describe_session(open_session(path).verified())
    if (
        path.is_dir()
        and described["status"] == "complete"
        and folder.summary.exists()
        and not finished_summary(folder)
    ):
        described["status"] = "interrupted"
        described["warnings"].append(
            "The results are missing or damaged; station resume makes them again."
        )
    (print_json if as_json else print_session)(described)
    if described["damaged"]:
        raise typer.Exit(FAULT)


def apply(
    calibration: CalibrationPath,
    frames: Annotated[
        Path, typer.Argument(metavar="FRAMES", help="A recording in any format that import reads.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="Ends in .npy, .tif, .h5 or .raw.")],
    table: TableName = None,
    integration_time: Annotated[
        str | None, typer.Option(metavar="Q", help="Of the frames, as in 1.5ms.")
    ] = None,
    ambient: Annotated[
        str | None, typer.Option(metavar="Q", help="Around the camera, as in 25C.")
    ] = None,
    base: Annotated[
        Path | None, typer.Option(metavar="FRAMES", help="The same scene at the short time.")
    ] = None,
    shutter: Annotated[
        Path | None, typer.Option(metavar="FRAMES", help="Fresh frames of the closed shutter.")
    ] = None,
    unit: Annotated[
        str, typer.Option(metavar="counts|radiance|celsius", help="Of the output.")
    ] = "counts",
    dtype: Annotated[
        str, typer.Option(metavar="float32|uint16|int16", help="Of the output.")
    ] = "float32",
    dataset: Annotated[
        str | None, typer.Option(metavar="NAME", help="The array in an HDF5 or .mat file.")
    ] = None,
    raw: Annotated[
        str | None,
        typer.Option(
            metavar="LAYOUT",
            help="For a headerless file, as in '{width: 640, height: 512, dtype: uint16}'.",
        ),
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Correct frames, and replace their bad pixels."""
    from instruments.quantities import DURATION, TEMPERATURE
    from station.applying import ApplyOptions, apply_to_file
    from station.cli.progress import frame_progress
    from station.cli.terminal import print_json, say, warn
    from station.frames import RawLayout
    from station.inputs.document import Document

    time_s = (
        None
        if integration_time is None
        else quantity("--integration-time", integration_time, DURATION)
    )
    ambient_c = None if ambient is None else quantity("--ambient", ambient, TEMPERATURE)
    layout = None if raw is None else Document.parse(raw, "--raw").validate(RawLayout)
    options = ApplyOptions(
        table, time_s, ambient_c, base, shutter, unit, dtype, dataset, layout, force
    )
    with frame_progress("Correcting") as progress:
        count, warnings = apply_to_file(calibration, frames, out, options, progress)
    warn(warnings, stderr=True)
    if as_json:
        print_json({"out": str(out), "frames": count, "unit": unit, "warnings": warnings})
    else:
        say(f"Wrote {count} corrected frame{'s' * (count != 1)} to {out}")
