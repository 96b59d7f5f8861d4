"""Print every speed figure beside its target: python -m tests.benchmarks [GROUP...]"""

import os
import platform
import sys
import tempfile
from pathlib import Path

from tests.benchmarks import bench_time, camera, files, frames, many, scale

GROUPS = {
    "bench-time": bench_time,
    "frames": frames,
    "files": files,
    "camera": camera,
    "scale": scale,
    "many": many,
}
OUTCOMES = {True: "met", False: "**missed**", None: ""}


def main(names):
    if unknown := set(names) - set(GROUPS):
        sys.exit(f"no group {unknown.pop()}; choose from {', '.join(GROUPS)}")
    print(
        platform.system(),
        platform.machine(),
        f"{os.cpu_count()} cores, Python",
        sys.version.split()[0],
    )
    for name in names or GROUPS:
        print(f"\n| {name} | Measured | Target | |\n|---|---|---|---|")
        with tempfile.TemporaryDirectory() as scratch:
            for row in GROUPS[name].measure(Path(scratch)):
                print(
                    f"| {row.name} | {row.measured} | {row.target} | {OUTCOMES[row.met]} |",
                    flush=True,
                )


if __name__ == "__main__":
    main(sys.argv[1:])
