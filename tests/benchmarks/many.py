"""A bench of many: its share of the bench time, its tables, its memory and its plan."""

import time
from collections.abc import Iterator

import station
from tests.benchmarks.scale import _command
from tests.benchmarks.timing import Row
from tests.support import write

SIMULATED = {"driver": "simulated"}
RETURNING = {
    "steps": [
        {"name": "cold", "blackbody": "20 C", "integration_time": "1.5 ms"},
        {"name": "hot", "blackbody": "40 C"},
        {"name": "check", "blackbody": ["30 C", "20 C"]},
    ],
    "tables": {"main": {"method": "two_point", "low": "cold", "high": "hot"}},
}
MODES = {"high": {}, "low": {"features": {"sensitivity": 1050}}}


def _bench(cameras=1, blackbodies=1, **more):
    """The cameras share a stage if there are several of either."""
    camera = SIMULATED | {"width": 160, "height": 128}
    if cameras == blackbodies == 1:
        return {"camera": camera | {"sensor_seed": 0}, "blackbody": SIMULATED} | more
    return {
        "cameras": {
            f"c{n}": camera | {"sensor_seed": n, "stage_position": f"{60 * n} mm"}
            for n in range(cameras)
        },
        "blackbodies": {
            f"b{n}": SIMULATED | {"stage_position": f"{1 + n} m"} for n in range(blackbodies)
        },
        "stage": SIMULATED,
    }


def _time_s(result):
    return max(part.summary["bench_time_s"] for part in (result.parts or {"": result}).values())


def _residual_mk(result):
    return result.typed_summary.tables["main"].worst.residual_mk


def measure(scratch) -> Iterator[Row]:
    folders = (scratch / str(number) for number in range(99))
    alone = {
        name: station.run(recipe, _bench(), next(folders))
        for name, recipe in (("factory", "factory"), ("returning", RETURNING))
    }
    in_modes = RETURNING | {"in_modes": list(MODES)}
    for name, like, recipe, bench, cameras, most in (
        ("factory, four cameras", "factory", "factory", _bench(4), 4, 0.28),
        ("three blackbodies", "returning", RETURNING, _bench(1, 3), 1, 0.4),
        ("three blackbodies, four cameras", "returning", RETURNING, _bench(4, 3), 4, 0.125),
        ("two modes", "returning", in_modes, _bench(modes=MODES), 1, 1.1),
    ):
        result = station.run(recipe, bench, next(folders))
        taken_s, alone_s = _time_s(result), _time_s(alone[like])
        share, planned_s = taken_s / cameras / alone_s, station.plan(recipe, bench).duration_s
        measured = f"{share:.3f} ({taken_s:.0f} s, {alone_s:.0f} s; planned {planned_s:.0f} s)"
        yield Row(f"{name}: time for each camera", measured, f"≤ {most}", share <= most)
        first_mk, alone_mk = map(_residual_mk, (next(iter(result.parts.values())), alone[like]))
        measured = f"{first_mk:.1f} mK, and {alone_mk:.1f} mK alone"
        yield Row(f"{name}: worst residual", measured, "within 5 %", first_mk < 1.05 * alone_mk)
    yield from _planning()
    cameras = "".join(f"  c{n}: {{driver: simulated}}\n" for n in range(16))
    bench = write(scratch / "16.yaml", f"cameras:\n{cameras}blackbody: {{driver: simulated}}\n")
    seconds, peak_mb = _command("run", "two-point", "--bench", bench, "--out", scratch / "16")
    measured = f"{peak_mb:.0f} MB, in {seconds:.0f} s"
    yield Row("two-point, 16 cameras of 640×512: memory", measured, "< 4 GB", peak_mb < 4000)


def _planning():
    for levels in (19, 95):
        steps = [
            {
                "name": name,
                "blackbody": [f"{20 + (n + offset) * 40 / levels:.3f} C" for n in range(levels)],
                "integration_time": [f"{100 + 10 * (n + offset)} us" for n in range(50)],
            }
            for name, offset in (("grid", 0), ("check", 0.5))
        ]
        tables = {"main": {"method": "response_surface", "captures": "grid"}}
        started = time.process_time()
        job = station.plan(
            {"steps": steps, "tables": tables, "limits": {"nu": {"max": "1 %"}}}, "sim"
        )
        yield Row(f"plan of {len(job.captures)} captures", f"{time.process_time() - started:.1f} s")
