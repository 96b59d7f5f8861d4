"""`station check`."""

from station.cli.options import Bench, Cameras, Json, Overrides


def check(
    bench: Bench, overrides: Overrides = None, cameras: Cameras = None, as_json: Json = False
) -> None:
    """Check that every instrument answers.

    It connects to each one, identifies it, and takes a few frames. Nothing is moved or heated.
    """
    from dataclasses import asdict

    from rich.text import Text

    from instruments.errors import InstrumentError
    from procedures.acquisition.events import Event, Warned
    from station.cli.terminal import print_json, print_table, warn
    from station.commands.check import check_bench
    from station.inputs.bench_file import load_bench
    from station.inputs.serials import read_places
    from station.running.twins import refuse_one_address

    warnings: list[str] = []

    def hear(event: Event) -> None:
        if isinstance(event, Warned):
            warnings.append(event.message)
            warn([event.message], stderr=True)

    file = load_bench(bench, overrides or (), read_places(cameras))
    with file.document.blamed():
        refuse_one_address(file.spec)
    found = check_bench(file.spec, [hear])
    if as_json:
        instruments = {role: asdict(one) for role, one in found.items()}
        ok = not any(one.error for one in found.values())
        print_json({"ok": ok, "instruments": instruments, "warnings": warnings})
    else:
        print_table(
            ("Role", "Driver", "", "Says"),
            (
                (
                    role,
                    one.driver,
                    Text("FAILED", "red") if one.error else Text("ok", "green"),
                    ", ".join(f"{key}: {value}" for key, value in one.identity.items()),
                )
                for role, one in found.items()
            ),
        )
    if errors := [one.error for one in found.values() if one.error]:
        raise InstrumentError("\n".join(errors))
