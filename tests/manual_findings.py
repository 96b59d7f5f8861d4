"""Write docs/findings.md from the codes themselves: python -m tests.manual_findings"""

from procedures.findings import Code
from tests.support import ROOT

OPENING = """\
# Findings

<!-- Written by `python -m tests.manual_findings`, from procedures/findings.py. -->

Each warning is a finding. The summary's `findings` give its `code`, `effect`, `message` and
`advice`, and what it is `about`: `run`, `radiometry`, or such as `table main` and `capture 3`. Let
a program go by those fields, since the messages may be reworded.

| Effect | A run with limits | `apply`, `doubts` and exports |
|---|---|---|
| `note` | Is unchanged | An export records it |
| `doubt` | Is unchanged | Warn |
| `withholds` | Gets NO VERDICT in place of PASS, and exit status 0 | Warn |
| `fails` | Gets FAIL, and exit status 1 | Warn |

A table gets the findings about the run, about itself, and about its references and checks. Those
about radiometry come with `celsius` and `radiance`, and with an export that carries it. A finding
about nothing that [the verdict](verdict.md) speaks for is at most a doubt. `Calibration.apply`
leaves out only `simulated`.

| Code | Effect | Meaning |
|---|---|---|
"""


def findings_page():
    return OPENING + "".join(f"| `{code}` | {code.effect} | {code.meaning} |\n" for code in Code)


if __name__ == "__main__":
    (ROOT / "docs/findings.md").write_text(findings_page(), encoding="utf-8")
