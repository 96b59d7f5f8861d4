"""Ways to make sessions for tests: from arrays in memory, from files, and on the simulator."""

import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np

import station
from instruments.clock import VirtualClock
from instruments.roles import Context
from instruments.simulated.camera import SimulatedCamera
from instruments.simulated.models import SimulatedCameraSettings
from procedures.analysis.evidence import Evidence, Setup
from procedures.analysis.measuring import measure
from procedures.analysis.pipeline import fit
from procedures.axes import Conditions
from procedures.blackbody import Blackbody
from procedures.captures import Capture
from procedures.correction.calibration import Calibration
from procedures.recipe.model import Recipe
from procedures.summary import Provenance
from station.inputs.document import Document

ROOT = Path(__file__).parent.parent
STATION = [sys.executable, "-m", "station"]
NOT_DRAWN = "<title>Calibration report: not drawn in this test</title></html>"
SMALL = ["camera.width=64", "camera.height=48"]
SMALL_FLAGS = [word for setting in SMALL for word in ("--set", setting)]
PROVENANCE = Provenance(
    status="complete",
    simulated=False,
    recipe="test",
    session_id="",
    created="",
    operator=None,
    camera={},
    bits=None,
    bench_time_s=None,
)

SHORT_RECIPE = """\
name: short
frames: 16
steps:
  - {name: cold, blackbody: 20 C, integration_time: 1.5 ms}
  - {name: hot, blackbody: 40 C}
  - {name: check, blackbody: [30 C, 35 C]}
tables:
  main: {method: two_point, low: cold, high: hot}
verify: check
limits:
  nu: {max: 0.3 %}
"""


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


def bench_text(camera="", blackbody="", more=""):
    """A small simulated bench. The arguments are further keys, or for `more` further lines."""
    return (
        f"camera: {{driver: simulated, width: 64, height: 48, {camera}}}\n"
        f"blackbody: {{driver: simulated, {blackbody}}}\n{more}\n"
    )


def simulate(folder, recipe=SHORT_RECIPE, bench=None, **options):
    """Run a recipe's text on a bench's text, into folder/run."""
    files = (
        write(folder / "recipe.yaml", recipe),
        write(folder / "bench.yaml", bench or bench_text()),
    )
    return station.run(*files, folder / "run", **options)


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))


def spawn(*arguments, **options):
    """The real command in a process of its own."""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen(
        [*STATION, *map(str, arguments)], text=True, cwd=ROOT, **pipes | options
    )


def read_until(process, wanted):
    """The events that a process prints, up to the first for which `wanted` holds."""
    events = []
    for line in process.stdout:
        events.append(json.loads(line))
        if wanted(events[-1]):
            return events
    raise AssertionError(f"the run ended first: {process.stderr.read()}")


def truth(seed=0, **keys):
    """The simulated camera that a bench with these keys has, to read what was planted."""
    settings = SimulatedCameraSettings.model_validate(keys)
    return SimulatedCamera(settings, Context("camera", VirtualClock(), seed=seed))


def recipe_of(text):
    return Document.parse(text, "recipe.yaml").validate(Recipe)


def plain_statistics(frames):
    """What a capture stores, straight from the definitions."""
    stack = frames.astype(np.float64)
    planes = {
        "mean": stack.mean(0),
        "min": frames.min(0),
        "max": frames.max(0),
        "row_means": stack.mean(2),
        "column_means": stack.mean(1),
    }
    if len(stack) > 1:
        level = stack.mean((1, 2))
        products = (stack - planes["mean"]) * (level - level.mean())[:, None, None]
        planes["variance"] = stack.var(0, ddof=1)
        planes["difference_squared"] = (np.diff(stack, axis=0) ** 2).mean(0)
        planes["covariance"] = products.sum(0) / (len(stack) - 1)
    return planes


def captures_of(*takes):
    """Captures from (step, frames, conditions by field name)."""
    captures = []
    for number, (step, frames, conditions) in enumerate(takes, start=1):
        stack = frames if frames.ndim == 3 else frames[None]
        read = plain_statistics(stack).__getitem__
        captures.append(Capture(number, step, Conditions(**conditions), len(stack), read=read))
    return captures


def analysed(recipe, *takes, attachments=None, emissivity=1.0, **setup):
    """Analyse arrays in memory, or captures of them."""
    captures = list(takes) if isinstance(takes[0], Capture) else captures_of(*takes)
    evidence = Evidence(
        Setup(captures[0].mean.shape, **{"blackbodies": {"": Blackbody(emissivity)}} | setup),
        captures,
        attachments=attachments or {},
    )
    made = fit(recipe_of(recipe), evidence)
    summary = measure(made, replace(PROVENANCE, bits=setup.get("bits")))
    return SimpleNamespace(
        figures=summary.as_json(),
        tables=made.fitted.tables,
        refusals=made.fitted.refusals,
        bad_pixels=made.found.flags,
        region=made.found.survey.region,
        maps={name: one.image for name, one in made.maps._asdict().items()},
        radiometry=made.radiometry,
        calibration=Calibration(
            made.fitted.tables,
            made.found.flags,
            made.found.survey.region,
            "median",
            "",
            False,
            {},
            summary.as_json(),
            radiometry=made.radiometry,
            source_map=made.source_map and made.source_map.unevenness,
        ),
    )


def said(warnings, *words):
    """Whether one warning has all of the words."""
    return any(all(word in warning for word in words) for warning in warnings)
