"""Starting one of the station's own modules as a process, as the watchdog and a camera need.

It is never forked, since a maker's library would not survive that, and it never runs the
program's `__main__`. Neither Ctrl-C nor the closing of the terminal reaches it.
"""

import os
import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any


def start_module(
    module: str, variables: Mapping[str, str], **options: Any
) -> subprocess.Popen[bytes]:
    """`variables` join its environment, and `options` are those of Popen."""
    options["env"] = os.environ | {
        **variables,
        # It must find the same station and the same drivers, however we came by them.
        "PYTHONPATH": os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path),
        "OPENBLAS_NUM_THREADS": "1",
    }
    command = [sys.executable, "-P", "-m", module]
    if sys.platform == "win32":
        apart = subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW
        # A job, such as an editor's, ends all of its processes together. Not all let one go.
        with suppress(PermissionError):
            flags = apart | subprocess.CREATE_BREAKAWAY_FROM_JOB
            return subprocess.Popen(command, creationflags=flags, **options)
        return subprocess.Popen(command, creationflags=apart, **options)
    return subprocess.Popen(command, start_new_session=True, **options)


def made_private(standard: int) -> int:
    """In such a process, move a standard stream to a descriptor that no driver will use."""
    private = os.dup(standard)
    os.dup2(os.open(os.devnull, os.O_RDWR), standard)
    return private
