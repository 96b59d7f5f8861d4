"""`station certificate`."""

from pathlib import Path
from typing import Annotated

import typer

from station.cli.options import Force, Json


def _text(about: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(metavar="TEXT", help=about)
    return option


def certificate(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="The folder of a run or a replay.")],
    out: Annotated[Path, typer.Option(metavar="FILE.html", help="The page to write.")],
    as_found: Annotated[
        Path | None,
        typer.Option(metavar="RUN", help="An earlier run of the same camera, to set beside it."),
    ] = None,
    details: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A YAML file with any of the next six, as laboratory, approved_by and so on. "
            "A flag takes the place of its key.",
        ),
    ] = None,
    laboratory: Annotated[str | None, _text("Its name and address.")] = None,
    customer: Annotated[str | None, _text("Their name and address.")] = None,
    number: Annotated[str | None, _text("The certificate's number.")] = None,
    condition: Annotated[str | None, _text("The camera's condition when it came.")] = None,
    approved_by: Annotated[str | None, _text("Who will sign it.")] = None,
    remarks: Annotated[str | None, _text("Anything else that it should say.")] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write a finished run's certificate, to print and sign."""
    from dataclasses import asdict

    from station.cli.terminal import print_json, say
    from station.commands.certificate import write_certificate

    flags = {
        "laboratory": laboratory,
        "customer": customer,
        "number": number,
        "condition": condition,
        "approved_by": approved_by,
        "remarks": remarks,
    }
    done = write_certificate(run, out, as_found, details, flags, force)
    if as_json:
        print_json(asdict(done))
        return
    if done.blank:
        say(f"Left to be filled in by hand: {', '.join(done.blank)}.")
    verdict = "no verdict" if done.verdict == "none" else done.verdict.upper()
    say(f"Wrote the certificate to {out} ({verdict}{', SIMULATED' * done.simulated})")
