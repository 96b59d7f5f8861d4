"""No command writes over its inputs, a session or a run's results, and one writes at a time."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import station
from tests.support import bench_text, simulate, spawn, write

MANIFEST = "captures: [{step: a, files: frames/bb_20C.npy}, {step: b, files: frames/bb_40C.npy}]"
FLAT = "--flat run/session.h5 --dataset captures/3/mean"
SHIELD = (
    "shield --detector-diagonal 12.3mm --cold-shield-diameter 10.55mm "
    "--cold-shield-distance 19.8mm --aperture 6mm --distance 25mm"
)
WRITERS = {
    "apply": "apply run frames/bb_20C.npy --out {}",
    "import": "import manifest.yaml --out {}",
    "import a folder": "import frames --out {}",
    "export": "export run --format mat --out {}",
}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("outputs")
    simulate(folder)
    with pytest.raises(station.InstrumentError):
        simulate(folder / "cut", bench=bench_text("faults: [{kind: broken, on: grab, after: 2}]"))
    (folder / "frames").mkdir()
    for capture, name in zip(station.open_session(folder / "run").captures, (20, 40), strict=False):
        np.save(folder / f"frames/bb_{name}C.npy", capture.mean.round().astype(np.uint16))
    write(folder / "manifest.yaml", MANIFEST)
    return folder


@pytest.fixture(autouse=True)
def here(original, tmp_path, cli):
    shutil.copytree(original, tmp_path, dirs_exist_ok=True)


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def assert_refused(cli, command, words):
    before = contents()
    outcome = cli(*command.split(), "--force")
    assert (outcome.status, words in " ".join(outcome.err.split())) == (2, True), outcome.err
    assert contents() == before


@pytest.mark.parametrize("command", WRITERS.values(), ids=WRITERS)
@pytest.mark.parametrize("name", ["session.h5", "calibration.h5"])
def test_a_runs_files_are_kept_under_any_name(cli, command, name):
    Path("soft.h5").symlink_to(f"run/{name}")
    Path("hard.h5").hardlink_to(f"run/{name}")
    Path("linked").symlink_to("run")
    shutil.copy(f"run/{name}", "copy.h5")
    for out in (f"run/{name}", f"frames/../run/{name}", f"linked/{name}", "soft.h5", "hard.h5"):
        assert_refused(cli, command.format(out), "choose another --out")
    assert_refused(cli, command.format("copy.h5"), "not even --force")


@pytest.mark.parametrize(
    ("command", "out"),
    [
        (SHIELD + " --out drawing.svg", "drawing.svg"),
        ("init new", "new/bench.yaml"),
        ("emulate --out new.yaml", "new.yaml"),
        ("replay run --out new", "new/calibration.h5"),
        ("replay run --jobs 1 --out new", "new/cameras.csv"),
        (f"refresh cut/../run {FLAT} --out new", "new/summary.json"),
        ("export run --format npy --out new", "new/gain.npy"),
        ("import frames --out new.h5", "new.manifest.yaml"),
    ],
)
def test_every_command_keeps_a_session_that_has_the_name_of_its_output(cli, command, out):
    Path("new").mkdir()
    shutil.copy("run/session.h5", out)
    assert_refused(cli, command, "taken on a bench")


def test_a_damaged_session_and_one_from_a_newer_station_are_kept(cli):
    Path("cut.h5").write_bytes(Path("run/session.h5").read_bytes()[:5000])
    assert_refused(cli, WRITERS["import"].format("cut.h5"), "cannot be read")
    with h5py.File(shutil.copy("run/session.h5", "newer.h5"), "r+") as file:
        file.attrs["format_version"] = 99
    assert_refused(cli, WRITERS["import"].format("newer.h5"), "taken on a bench")


@pytest.mark.parametrize(
    "out",
    [
        "run/summary.json",
        "run/report.html",
        "cut/run/session.h5",
        "cut/run/unfinished/journal.jsonl",
        "cut/run/unfinished/capture-00001-0.h5",
    ],
)
def test_a_runs_other_files_are_kept(cli, out):
    assert_refused(cli, WRITERS["import"].format(out), "in a folder that holds")


def test_inputs_are_kept(cli):
    Path("hard.yaml").hardlink_to("manifest.yaml")
    write(Path("readings.raw"), "30.5")
    shutil.copy("frames/bb_20C.npy", ".partial-a.npy")
    np.load("frames/bb_20C.npy").tofile("cube.img")
    write(Path("cube.hdr"), "ENVI\nsamples = 64\nlines = 48\nbands = 1\ndata type = 12\n")
    write(Path("cube.yaml"), "captures: [{step: a, files: cube.img}]")
    write(Path("mine/recipe.yaml"), Path("recipe.yaml").read_text())
    write(Path("batch/cameras.csv"), "row,column\n1,2\n")
    for command in (
        "import manifest.yaml --out manifest.yaml",
        "import manifest.yaml --out hard.yaml",
        "import manifest.yaml --out frames/bb_40C.npy",
        "import frames --out frames/bb_40C.npy",
        "import cube.yaml --out cube.hdr",
        "apply run frames/bb_20C.npy --sensor-temperature readings.raw --out readings.raw",
        "apply run .partial-a.npy --out a.npy",
        "init mine --recipe mine/recipe.yaml",
        "replay run --jobs 1 --out batch --recipe recipe.yaml "
        "--set bad_pixels.listed=[batch/cameras.csv]",
    ):
        assert_refused(cli, command, "one of the inputs")


def test_python_is_guarded_too():
    before = contents()
    with pytest.raises(station.InputError, match="bench"):
        station.import_frames("frames", "run/session.h5", force=True)
    with pytest.raises(station.InputError, match="calibration"):
        station.export_tables(
            station.load_calibration("run"), "c", "run/calibration.h5", force=True
        )
    assert contents() == before


@pytest.mark.parametrize(
    "command",
    [
        *(command.format("out.h5") for command in WRITERS.values()),
        "import frames --out frames/session.h5",
        "replay run --out run",
        "replay run --out again",
        f"refresh run {FLAT} --out fresh",
        "export run --format npy --out run",
    ],
)
def test_a_command_may_be_repeated_with_force(cli, command):
    assert [cli(*command.split(), "--force").status for _ in range(2)] == [0, 0]


def test_a_link_that_was_left_under_the_temporary_name_is_not_written_through(cli):
    session = Path("run/session.h5").read_bytes()
    Path(".partial-a.npy").hardlink_to("run/session.h5")
    assert cli(*WRITERS["apply"].format("a.npy").split()).status == 0
    assert Path("run/session.h5").read_bytes() == session


@pytest.mark.wine
def test_of_two_commands_that_write_one_file_the_second_is_refused(tmp_path):
    second = []

    def meanwhile(*_):
        if not second:
            frames, out = tmp_path / "frames/bb_20C.npy", tmp_path / "frames/../out.h5"
            process = spawn("apply", tmp_path / "run", frames, "--out", out, "--force")
            second.extend([process.communicate()[1], process.returncode])

    station.import_frames("manifest.yaml", "out.h5", progress=meanwhile)
    assert (second[1], "another command" in " ".join(second[0].split())) == (2, True)
    assert len(station.open_session("out.h5").captures) == 2
