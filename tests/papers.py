"""The five papers' experiments on simulated benches. This prints the figures of docs/papers.md:

python -m tests.papers
"""

import json
import os
import tempfile
from pathlib import Path
from statistics import fmean

import station
from tests.support import write


class Experiment:
    def __init__(self, scratch, recipe, bench, overrides):
        self.summary = station.run(
            recipe, bench, tempfile.mkdtemp(dir=scratch), overrides=overrides
        ).summary
        self._captures = {c["id"]: {**c, **c["conditions"]} for c in self.summary["captures"]}

    def values(self, table, figure, **wanted):
        checks = self.summary["tables"][table]["checks"]
        return [c[figure] for c in checks if wanted.items() <= self._captures[c["capture"]].items()]

    def mean(self, table, figure="nu_percent", **wanted):
        return fmean(self.values(table, figure, **wanted))


def chang(scratch, overrides):
    shapes = [[*overrides, f"shield.shape={shape}"] for shape in ("spherical", "planar")]
    sphere, plane = (Experiment(scratch, "paper-chang", "sim-chang", own) for own in shapes)
    stray = [
        Experiment(scratch, "stray-radiation", "sim-chang", own).summary["stray_radiation"][
            "largest_dn"
        ]
        for own in shapes
    ]
    return {
        "Mean NU, raw (%)": ("3.74", sphere.mean("two_point", "raw_nu_percent", step="check")),
        "Two-point": ("0.23", sphere.mean("two_point", step="check")),
        "Warm shield, blackbody": ("0.28", sphere.mean("shield_blackbody", step="check")),
        "Warm shield, lens cap": ("0.47", sphere.mean("shield_lens_cap", step="check")),
        "One-point at 25 °C": ("0.16", sphere.mean("one_point", blackbody_c=25)),
        "One-point at 55 °C": ("2.20", sphere.mean("one_point", blackbody_c=55)),
        "Mean NU, one-point": ("", sphere.mean("one_point", step="check")),
        "Mean NU, planar shield": (
            "worse than one-point",
            plane.mean("shield_blackbody", step="check"),
        ),
        "Stray radiation, spherical over planar (%)": ("9.5", 100 * stray[0] / stray[1]),
    }


def huo(scratch, overrides):
    run = Experiment(scratch, "paper-huo", "sim-lwir", overrides)
    return {
        "SCR, two-point": ("5.3", run.mean("two_point", "scr")),
        "SCR, staircase": ("11.4", run.mean("staircase", "scr")),
        "SCR, staircase restored": ("", run.mean("restored", "scr")),
        "Local std, two-point (counts)": ("higher", run.mean("two_point", "local_std_dn")),
        "Local std, staircase": ("lower", run.mean("staircase", "local_std_dn")),
    }


def chen(scratch, overrides):
    run = Experiment(scratch, "paper-chen", "sim-chen", overrides)

    def fpn(table, time_ms, step="times"):
        return run.mean(table, "fpn_percent", step=step, integration_time_s=time_ms / 1000)

    return {
        "FPN at 0.5 ms, two-dimensional (%)": ("0.05", fpn("two_dimensional", 0.5)),
        "At 1.5 ms, two-dimensional": ("", fpn("two_dimensional", 1.5)),
        "At 3.5 ms, two-dimensional": ("0.28", fpn("two_dimensional", 3.5)),
        "At 0.5 ms, two-point": ("higher", fpn("two_point", 0.5)),
        "At 1.5 ms, two-point": ("its lowest", fpn("two_point", 1.5)),
        "At 3.5 ms, two-point": ("2.8", fpn("two_point", 3.5)),
        "With an added offset pattern, two-dimensional": (
            "0.05",
            fpn("two_dimensional", 1.5, "biased"),
        ),
        "With an added offset pattern, two-point": (
            "rises with it",
            fpn("two_point", 1.5, "biased"),
        ),
    }


def calik(scratch, overrides):
    run = Experiment(scratch, "paper-calik", "sim-calik", overrides)
    printed = {
        (5, 15): (0.17, 0.51),
        (5, 60): (0.10, 0.17),
        (3, 45): (0.33, 0.10),
        (7, 45): (0.18, 0.11),
    }
    rows = {
        f"NU at {ms} ms, {celsius} °C, {table.replace('_', '-')} (%)": (
            f"{value:.2f}",
            run.mean(table, integration_time_s=ms / 1000, blackbody_c=celsius),
        )
        for (ms, celsius), values in printed.items()
        for table, value in zip(("temperature_based", "time_based"), values, strict=True)
    }
    return rows | {
        "Worst NU of the switched set": ("only proposed", max(run.values("switched", "nu_percent")))
    }


def shutter(scratch, overrides):
    run = Experiment(scratch, "paper-shutter", "sim-microbolometer", overrides)
    frames = {1: "over 1", 2: "over 1", 4: "over 1", 16: "about 1", 64: "under 1"}
    minutes = {4: "under 1", 12: "about 1", 16: "over 1", 20: "over 1"}
    return {
        "NU, plain shutter offset (%)": ("0.34", run.mean("plain_shutter", step="later")),
        "NU, referenced": ("0.12", run.mean("referenced", step="later")),
        **{
            f"Spatial over temporal noise, shutter frames: {n}": (
                said,
                run.mean("referenced", "correctability", step=f"after {n}"),
            )
            for n, said in frames.items()
        },
        **{
            f"The same, {n} min after 64 frames": (
                said,
                run.mean("referenced", "correctability", step=f"after {n} min"),
            )
            for n, said in minutes.items()
        },
    }


def ingaas(scratch, real_data):
    """Held-out residuals in counts on a real detector, by table and integration time."""
    seconds = {7: 0.128, 9: 0.512, 10: 1.024, 11: 2.048, 12: 4.096, 13: 8.192}
    captures = [
        {
            "step": "fit" if number % 2 else "check",
            "files": str(real_data / f"ingaas_exposure_sweep/*_12_{number}.h5"),
            "dataset": "Cube/Images",
            "integration_time": f"{time_s} s",
        }
        for number, time_s in seconds.items()
    ]
    recipe = """
    tables:
      two_point: {method: two_point, low: {id: 2}, high: {id: 6}}
      multi_point: {method: multi_point, captures: fit}
      polynomial: {method: polynomial, captures: fit, degree: 2}
    verify: check
    """
    session = station.import_frames(
        write(scratch / "m.yaml", json.dumps({"captures": captures})), scratch / "s.h5"
    )
    summary = station.replay(
        session.path, scratch / "ingaas", write(scratch / "r.yaml", recipe)
    ).summary
    return {
        name: [c["residual_dn"] for c in table["checks"]]
        for name, table in summary["tables"].items()
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for paper in (chang, huo, chen, calik, shutter):
            print(f"\n| {paper.__name__} | Paper | Simulated |\n|---|---|---|")
            for label, (theirs, ours) in paper(Path(folder), []).items():
                print(f"| {label} | {theirs} | {ours:.3g} |")
        if real := os.environ.get("STATION_REAL_DATA"):
            print("\n| InGaAs | At 1.024 s | At 4.096 s |\n|---|---|---|")
            for name, residuals in ingaas(Path(folder), Path(real)).items():
                print(f"| `{name}` | {' | '.join(f'{dn:.2f}' for dn in residuals)} |")
