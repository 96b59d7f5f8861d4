"""Drivers in users' files: naming them, the session's copy, and who may run that."""

import shutil
import sys

import h5py
import pytest

from procedures.errors import InputError
from station.commands.check import check_bench
from station.inputs.bench_file import bench_from, load_bench
from station.inputs.document import Document
from station.store.session import open_session
from tests.manual import ROOT, blocks
from tests.support import said, summary_of, write

# The plate tells the camera its temperature through a module that only this process has.
PLATE = """\
from __future__ import annotations
from importlib import import_module
from instruments import SourceSettings, TemperatureSource

class PlateSettings(SourceSettings):
    head: int = 1

class HotPlate(TemperatureSource):
    settings: PlateSettings
    def connect(self): return {"model": f"head {self.settings.head}"}
    def close(self): pass
    def write_setpoint(self, temperature_c): import_module("made_up_room").plate_c = temperature_c
    def read_temperature(self): return import_module("made_up_room").plate_c
"""
CAMERA = """\
# Caméra
import made_up_room
import numpy as np

made_up_room.loaded.append("original")
random = np.random.default_rng()
gains = np.random.default_rng(1).normal(1, 0.03, (24, 32))

def grab():
    if made_up_room.plate_c > 35 and made_up_room.faults:
        made_up_room.faults -= 1
        raise OSError("the cable is loose")
    return random.normal(gains * 150 * made_up_room.plate_c, 3).astype(np.uint16)
"""
BENCH = """\
camera: {driver: python, file: my_camera.py, bits: 14}
blackbody: {driver: Drivers/My-Plate.py:HotPlate, head: 2}
retries: 0
"""
RECIPE = """\
frames: 8
settle: {hold: 0 s}
steps:
  - {name: cold, blackbody: 20 C}
  - {name: check, blackbody: 30 C}
  - {name: hot, blackbody: 40 C}
tables:
  main: {method: two_point, low: cold, high: hot}
verify: check
"""


@pytest.fixture
def room(monkeypatch):
    room = type(sys)("made_up_room")
    vars(room).update(plate_c=25.0, faults=0, loaded=[])
    monkeypatch.setitem(sys.modules, "made_up_room", room)
    return room


@pytest.fixture
def lab(tmp_path, room):
    write(tmp_path / "lab" / "my_camera.py", CAMERA)
    write(tmp_path / "lab" / "Drivers" / "My-Plate.py", PLATE)
    write(tmp_path / "lab" / "bench.yaml", BENCH)
    write(tmp_path / "lab" / "recipe.yaml", RECIPE)
    return tmp_path / "lab"


def run(cli, lab, *more):
    return cli(
        "run", lab / "recipe.yaml", "--bench", lab / "bench.yaml", "--out", "run", "--yes", *more
    )


def as_in_a_new_process(room):
    room.loaded.clear()
    for name in [name for name in sys.modules if name.startswith("user_file_")]:
        del sys.modules[name]


def test_a_run_keeps_a_copy_that_only_resume_would_run(cli, lab, room, tmp_path):
    room.faults = 1
    done = run(cli, lab, "--set", "retries=1")
    assert done.status == 0, done.err
    assert "my_camera.py:12: OSError: the cable is loose" in done.err
    assert room.plate_c == 25
    with h5py.File(tmp_path / "run" / "session.h5") as file:
        copies = {role: text[()].decode() for role, text in file["drivers"].items()}
    assert copies == {"camera": CAMERA, "blackbody": PLATE}
    blackbody = open_session(tmp_path / "run").header.instruments["blackbody"]
    assert blackbody == {"driver": "Drivers/My-Plate.py:HotPlate", "model": "head 2"}

    as_in_a_new_process(room)
    for command in (
        ["replay", "run", "--out", "again"],
        ["show", "run"],
        ["compare", "run", "again"],
        ["export", "run", "--format", "npy", "--out", "tables"],
    ):
        assert cli(*command).status == 0, command
    assert not [name for name in sys.modules if name.startswith("user_file_")]


@pytest.mark.parametrize(
    ("fate", "more", "loaded", "warning"),
    [
        ("gone", [], "original", "My-Plate.py can no longer be read"),
        ("edited", [], "original", "--set camera.file=my_camera.py), so the run went on"),
        ("edited", ["--set", "camera.file=my_camera.py"], "edited", "resumed with --set"),
    ],
)
def test_resume_runs_the_copy_unless_the_file_is_named(
    cli, lab, room, tmp_path, fate, more, loaded, warning
):
    room.faults = 1
    assert run(cli, lab).status == 3
    assert room.plate_c == 25
    as_in_a_new_process(room)
    if fate == "gone":
        shutil.rmtree(lab)
    else:
        write(lab / "my_camera.py", CAMERA.replace("original", "edited"))
    done = cli("resume", "run", "--yes", *more)
    assert done.status == 0, done.err
    assert room.loaded == [loaded]
    warnings = summary_of(tmp_path / "run")["warnings"]
    assert said(warnings, warning)
    assert said(warnings, "session's copy") == (not more)


def test_the_data_of_a_bench_is_enough_to_load_its_blackbody_and_not_its_camera(lab, room):
    data = load_bench(lab / "bench.yaml").document.data
    shutil.rmtree(lab)
    as_in_a_new_process(room)
    assert bench_from(Document("copy", data, folder=lab)).spec.settings["blackbody"].head == 2
    assert room.loaded == []


@pytest.mark.parametrize("camera", ["{driver: python, file: gone.py}", "{driver: gone.py:Camera}"])
def test_safe_parks_whatever_is_wrong_with_the_cameras_file(cli, lab, room, camera):
    room.plate_c = 90
    assert cli("safe", "--bench", lab / "bench.yaml", "--set", f"camera={camera}").status == 0
    assert room.plate_c == 25


def test_one_file_that_serves_two_roles_is_run_once(lab, room):
    write(lab / "my_camera.py", PLATE + CAMERA)
    spec = load_bench(lab / "bench.yaml", ["blackbody.driver=my_camera.py:HotPlate"]).spec
    assert not any(one.error for one in check_bench(spec).values())
    assert room.loaded == ["original"]


def test_the_driver_of_the_docs_needs_no_packaging(tmp_path):
    [code] = [t for *_, t in blocks(ROOT / "docs" / "instruments.md") if "class Acme(" in t]
    write(tmp_path / "acme_blackbody.py", code)
    keys = "driver: acme_blackbody.py:Acme, address: COM3, channel: 2"
    bench = write(tmp_path / "b.yaml", f"camera: {{driver: simulated}}\nblackbody: {{{keys}}}")
    assert load_bench(bench).spec.settings["blackbody"].channel == 2


@pytest.mark.parametrize(
    ("driver", "code", "message"),
    [
        ("absent.py:HotPlate", PLATE, r"absent\.py cannot be read"),
        ("p.py", PLATE, r"name the class too, as in p\.py:MyClass"),
        ("p.py:HotPlat", PLATE, "no class HotPlat: did you mean 'HotPlate'"),
        ("p.py:PlateSettings", PLATE, r"subclass of instruments\.TemperatureSource"),
        ("p.py:HotPlate", PLATE.replace("def close", "def shut"), "must also define close"),
        ("p.py:HotPlate", PLATE.replace(": PlateSettings", ": Typo"), "bad annotation"),
        ("p.py:HotPlate", PLATE.replace("head: int", "arm: int"), "unknown key 'head'"),
        ("p.py:HotPlate", "\nraise SystemExit(0)", r"p\.py:2: SystemExit"),
        ("p.py:HotPlate", "class :", r"p\.py:1: SyntaxError"),
        ("p.py:HotPlate", "\0", "not Python text"),
    ],
)
def test_a_class_that_cannot_serve_is_refused_with_the_cause(lab, driver, code, message):
    write(lab / "p.py", code)
    write(lab / "bench.yaml", BENCH.replace("Drivers/My-Plate.py:HotPlate", driver))
    with pytest.raises(InputError, match=rf"bench\.yaml:2: .*{message}"):
        load_bench(lab / "bench.yaml")
