"""Run the examples of the README and the docs: python -m tests.manual [--renew] [PAGE ...]

Each page gets an empty folder, and its blocks run in order with whichever `station` and `python`
are on the PATH. The words after a block's opening fence say what is done with it:

    sh, python     It runs, and must succeed.
    sh exit=1      It runs, and must end with that exit status. Give it one command.
    text output    It must be what the last block printed. A line of `...` stands for any lines.
                   Dates, and the width of spaces and rules, are not compared.
    py, text       It is only shown. Python that needs hardware or another package is `py`.

A block that begins with `# NAME.yaml` or `# NAME.py` is saved under that name. With --renew, output
that has gone stale is replaced by all that was printed. Read the prose around it afterwards.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parent.parent
README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").rglob("*.md"))]
FENCED = re.compile(r"^```(\w*) ?([^\n]*)\n(.*?)^```", re.M | re.S)


class Block(NamedTuple):
    language: str
    mark: str
    text: str


class WrongExample(Exception):
    """An example does not do what its page says."""


def blocks(page):
    return [Block(*found) for found in FENCED.findall(page.read_text(encoding="utf-8"))]


def save_if_named(text, folder):
    if name := re.match(r"# (\S+\.(yaml|py))\n", text):
        (folder / name[1]).write_text(text, encoding="utf-8")


def run_block(block, folder):
    """Returns what it printed, on both streams."""
    # .ci/run has installed the station, and runs pytest itself.
    script = re.sub(r"^pip install \S+ && (pytest)?", "", block.text, flags=re.M)
    command = ["bash", "-ec", script] if block.language == "sh" else ["python", "-c", block.text]
    done = subprocess.run(
        command,
        cwd=folder,
        env=os.environ | {"PYTHONUNBUFFERED": "1", "PYTHONUTF8": "1"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
    )
    expected = int(block.mark.removeprefix("exit=") or 0)
    if done.returncode != expected:
        raise WrongExample(
            f"exit status {done.returncode}, not {expected}, from\n{block.text}\n{done.stdout}"
        )
    return done.stdout


def comparable_lines(text):
    text = re.sub(r"\d{4}-\d\d-\d\d \d\d:\d\d|\d{8}-\d{6}", "DATE", text)
    return [" ".join(line.split()) for line in re.sub("─+", "─", text).splitlines() if line.strip()]


def shows(shown, printed):
    """Whether a page's output is what was printed."""
    pattern = "".join(
        r"(?:.*\n)*?" if line == "..." else re.escape(line + "\n")
        for line in comparable_lines(shown)
    )
    return bool(re.fullmatch(pattern, "".join(line + "\n" for line in comparable_lines(printed))))


def run_page(page, folder, renew=False):
    """Returns how many blocks ran."""
    if page == README:
        # Its reader has recordings of their own. The page on importing begins by making some up.
        importing = blocks(ROOT / "docs/guides/importing.md")
        run_block(next(block for block in importing if block.language == "python"), folder)
    ran, printed = 0, ""

    def follow(fenced):
        nonlocal ran, printed
        block = Block(*fenced.groups())
        save_if_named(block.text, folder)
        if block.language in ("sh", "python"):
            printed = run_block(block, folder)
            ran += 1
        elif block.mark == "output" and not shows(block.text, printed):
            if not renew:
                raise WrongExample(f"the page shows\n{block.text}\nbut this was printed\n{printed}")
            lines = "\n".join(line.rstrip() for line in printed.strip().splitlines())
            return f"```text output\n{lines}\n```"
        return fenced[0]

    text = FENCED.sub(follow, page.read_text(encoding="utf-8"))
    if renew:
        page.write_text(text, encoding="utf-8")
    return ran


def main():
    parser = argparse.ArgumentParser(description="Run the examples of the README and the docs.")
    parser.add_argument("pages", nargs="*", type=Path, default=PAGES)
    parser.add_argument("--renew", action="store_true", help="Replace output that has gone stale.")
    arguments = parser.parse_args()
    for page in arguments.pages:
        with tempfile.TemporaryDirectory() as scratch:
            try:
                ran = run_page(page.resolve(), Path(scratch), arguments.renew)
            except WrongExample as error:
                sys.exit(f"{page.name}: {error}")
        print(f"{page.name}: {ran} blocks ran", flush=True)


if __name__ == "__main__":
    main()
