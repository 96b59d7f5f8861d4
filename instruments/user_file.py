"""A user's Python file, run from its text so that a stored copy serves as well as the original."""

import hashlib
import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from instruments.errors import DriverExited

FILE_TEXT = "file_text"
"""The key, among a role's in the bench's data, that holds the text of its Python file."""


@contextmanager
def exit_is_a_fault(who: str) -> Iterator[None]:
    """Turn `sys.exit` in other people's code into DriverExited.

    In a child that the code has forked, it ends that child, which must not go on as the run.
    """
    process = os.getpid()
    try:
        yield
    except SystemExit as error:
        if os.getpid() != process:
            os._exit(error.code if isinstance(error.code, int) else int(error.code is not None))
        frame = traceback.extract_tb(error.__traceback__)[-1]
        said = f"{Path(frame.filename).name}:{frame.lineno}: SystemExit: {error}".removesuffix(": ")
        raise DriverExited(f"{who}: {said}") from error


def _print_to_stderr(*values: object, **options: Any) -> None:
    print(*values, **{"file": sys.stderr, **options})


@dataclass(frozen=True)
class UserFile:
    """Nothing in it runs before `load`."""

    path: Path
    """Where the text came from. The file need no longer be there."""
    text: str

    def may_define(self, name: str) -> bool:
        """Whether its top level has the name, or might import it. Raises SyntaxError."""
        code = self._compiled()
        return name in code.co_names or ("*",) in code.co_consts

    def load(self) -> ModuleType:
        """Run it as an import would: once in a process, however many roles it serves."""
        digest = hashlib.sha256(repr(self).encode()).hexdigest()
        name = f"user_file_{digest[:16]}"
        if name in sys.modules:
            return sys.modules[name]
        if (folder := str(self.path.absolute().parent)) not in sys.path:
            sys.path.append(folder)
        # Annotations and dataclasses look their module up by name, even while it runs.
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(self.path)
        # Only its own prints are sent elsewhere: `sys.stdout` belongs to every thread.
        vars(module)["print"] = _print_to_stderr
        try:
            exec(self._compiled(), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
        return module

    def explain(self, error: BaseException) -> str:
        """Word an error from the file's code, with the last of its lines that was reached."""
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(self.path)]
        said = str(error)
        if isinstance(error, SyntaxError) and error.filename == str(self.path):
            lines, said = [error.lineno], error.msg
        place = f"{self.path.name}:{lines[-1]}" if lines else self.path.name
        return f"{place}: {type(error).__name__}: {said}".removesuffix(": ")

    def _compiled(self) -> CodeType:
        return compile(self.text, str(self.path), "exec", dont_inherit=True)
