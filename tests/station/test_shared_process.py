"""A run shares its process with drivers that print or change folder, and with other runs."""

import json
import logging
import os
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import pytest

import station
from station.report.charts import chart_style
from tests.support import NOT_DRAWN, ROOT, STATION, summary_of, write

CAMERA = """\
import ctypes, os, sys
import numpy as np
random = np.random.default_rng(0)
def mischief():
    {mischief}
{at_import}
def grab():
    mischief()
    return random.normal(5000, 3, (24, 32)).astype(np.uint16)
"""
RECIPE = {"name": "dark", "frames": 4, "steps": [{"name": "a", "source": "lens_cap", "repeat": 2}]}
BENCH = {"camera": {"driver": "python", "file": "camera.py", "bits": 14}}


def lab(folder, mischief, at_import=True):
    code = CAMERA.format(mischief=mischief, at_import="mischief()" if at_import else "")
    write(folder / "camera.py", code)
    write(folder / "recipe.yaml", json.dumps(RECIPE))
    write(folder / "bench.yaml", json.dumps(BENCH))


@pytest.mark.parametrize("at_import", [True, False])
@pytest.mark.parametrize("out", [["--out", "run"], []])
def test_a_camera_may_change_the_working_folder(cli, tmp_path, at_import, out):
    (sdk := tmp_path / "sdk").mkdir()
    lab(tmp_path, f"os.chdir({str(sdk)!r})", at_import)
    outcome = cli("run", "recipe.yaml", "--bench", "bench.yaml", "--yes", *out)
    (report,) = tmp_path.glob("run/report.html" if out else "runs/*/report.html")
    assert (outcome.status, list(sdk.iterdir())) == (0, [])
    assert f"Report: {report}" in outcome.out


def test_also_on_resuming_and_after_the_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (sdk := tmp_path / "sdk").mkdir()
    lab(tmp_path, "raise OSError('unplugged')", at_import=False)
    with pytest.raises(station.InstrumentError):
        station.run("recipe.yaml", "bench.yaml", "run", yes=True, overrides={"retries": 0})
    lab(tmp_path, f"os.chdir({str(sdk)!r})")
    result = station.resume("run", yes=True, overrides={"camera.file": "camera.py"})
    assert (result.folder, list(sdk.iterdir())) == (tmp_path / "run", [])
    os.chdir(tmp_path)
    again = station.replay("run", "again")
    os.chdir(sdk)
    assert again.calibration.session_id == result.summary["session_id"]


@pytest.mark.skipif(os.name == "nt", reason="it calls the C library of a POSIX system")
@pytest.mark.parametrize(
    "command",
    [["check", "--json"], ["run", "recipe.yaml", "--yes", "--events"]],
    ids=["json", "events"],
)
def test_what_a_library_prints_goes_to_stderr(tmp_path, command):
    lab(
        tmp_path,
        r"print('Python', file=sys.__stdout__); os.write(1, b'descriptor\n'); "
        "ctypes.CDLL(None).puts(b'buffered in C')",
    )
    done = subprocess.run(
        [*STATION, *command, "--bench", "bench.yaml"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
        check=True,
    )
    documents = done.stdout.splitlines() if "--events" in command else [done.stdout]
    *_, last = map(json.loads, documents)
    assert last.get("ok") or last["status"] == "complete"
    assert all(words in done.stderr for words in ("Python", "descriptor", "buffered in C"))


PLATE = """\
import logging, threading
from instruments import TemperatureSource
class Plate(TemperatureSource):
    simulated = True
    def connect(self): return {}
    def close(self): pass
    def write_setpoint(self, temperature_c): pass
    def read_temperature(self):
        helper = not threading.current_thread().name.startswith("run")
        logging.getLogger("instruments.plate").debug("plate of NAME, helper=%s", helper)
        return 25.0
"""


def test_a_drivers_class_may_change_folder_while_the_bench_file_is_read(cli, tmp_path):
    (sdk := tmp_path / "sdk").mkdir()
    lab(tmp_path, "pass")
    write(tmp_path / "plate.py", f"import os; os.chdir({str(sdk)!r})\n{PLATE}")
    plate = "--set", "blackbody={driver: 'plate.py:Plate'}"
    outcome = cli("run", "recipe.yaml", "--bench", "bench.yaml", "--yes", "--out", "run", *plate)
    assert (outcome.status, list(sdk.iterdir())) == (0, [])
    assert summary_of(tmp_path / "run")["status"] == "complete"


def test_runs_in_threads_keep_their_own_logs_and_chart_style(tmp_path, monkeypatch):
    both, first_is_over, styles = threading.Barrier(2, timeout=60), threading.Event(), []
    usual = dict(matplotlib.rcParams), logging.getLogger("station").level

    def draw(*_):
        with chart_style():
            time.sleep(0.2 * (1 + len(styles)))
            styles.append(matplotlib.rcParams["svg.hashsalt"])
        return NOT_DRAWN

    def work(name):
        def hear(event):
            if event["event"] == "start" or event.get("stage") == "analysing":
                both.wait()
            if event["event"] == "end" and name == "second":
                first_is_over.wait(60)
                logging.getLogger("station").debug("after the first")

        folder = tmp_path / name
        lab(folder, "import time; time.sleep(0.2)", at_import=False)
        plate = write(folder / "plate.py", PLATE.replace("NAME", name))
        blackbody = {"blackbody": {"driver": f"{plate}:Plate"}}
        files = folder / "recipe.yaml", folder / "bench.yaml", folder / "run"
        station.run(*files, yes=True, overrides=blackbody | {"steps.a.repeat": 1}, on_event=hear)
        first_is_over.set()

    monkeypatch.setattr("station.results.render_report", draw)
    with ThreadPoolExecutor(2, "run") as pool:
        list(pool.map(work, ["first", "second"]))
    for name, other in (("first", "second"), ("second", "first")):
        log = (tmp_path / name / "run/run.log").read_text(encoding="utf-8")
        assert f"plate of {name}, helper=True" in log
        assert f"plate of {other}" not in log
        assert summary_of(tmp_path / other / "run")["session_id"] not in log
        assert ("after the first" in log) == (name == "second")
    assert styles == ["report"] * 2
    assert (dict(matplotlib.rcParams), logging.getLogger("station").level) == usual
