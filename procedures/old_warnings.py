"""Codes for the sentences that formats 1 and 2 store. No other code reads a message."""

import re
from collections.abc import Sequence

from procedures.findings import RADIOMETRY, RUN, Code, Finding, of_capture, of_table

_PHRASES = {
    Code.NOT_PARKED: "^NOT PARKED: ",
    Code.ENDED_EARLY: "^The run ended early: ",
    Code.UNFINISHED: "^The run (is un|has not )finished",
    Code.INTERRUPTED: "^The run (was interrupted|was resumed|stood still)|reconnected|watchdog",
    Code.RECOVERED: "^Passing faults|retakes\\.$|it was put back",
    Code.HOUSEKEEPING: "cannot be locked|nobody to answer|the session's copy",
    Code.TIME_ROUNDED: "^Asked for ",
    Code.DAMAGED: "^Left out: |^Not used: ",
    Code.NOT_FITTED: "^Table .* was not fitted: |^No table was fitted",
    Code.UNCHECKED: "^Table .* is unchecked: ",
    Code.NOT_MEASURED: "^[\\w ]+ could not be measured: ",
    Code.RULES_SKIPPED: "^Bad-pixel rules skipped",
    Code.CONDENSATION: "dew point",
    Code.SLOW_BENCH: "settle\\.timeout|behind its pace",
    Code.BIT_DEPTH: "check the stated bit depth$",
    Code.SATURATED: "^Saturated, ",
    Code.SINGLE_FRAMES: "^Temporal and 3D noise need",
    Code.REPEATED_FRAMES: "^Frames are frozen|^The same frames",
    Code.ODD_FRAMES: "unlike the rest",
    Code.PATTERN_STEP: "whole pattern steps|^The pixels moved together",
    Code.UNSETTLED: "^The level drifted",
    Code.WRONG_LABEL: "^Levels are |^Counts (rise|fall) as",
    Code.OFF_THE_CURVE: "off a smooth curve|do not follow the darker levels",
    Code.ALREADY_CORRECTED: "already corrected by the camera",
    Code.SOURCE_TOO_SMALL: "fill the view",
    Code.BLEMISH: "may have a blemish",
    Code.SOURCE_MAP: "source map|^The source has no map|^The source's place|^The views at",
    Code.DRIFT_UNCHECKED: "^Drift (was not|across)|^Ageing was not",
    Code.DRIFT: "^The offset pattern",
    Code.PARTLY_CHECKED: "checked only at|could not be checked on|never tried",
    Code.WEAK_LIMIT: "^The limit on nu",
    Code.POOR_TABLE: "No limit says",
    Code.REFRESHED: "has been refreshed",
    Code.POOR_REFRESH: "^Refreshing makes|was not refreshed",
    Code.WEAK_REFERENCES: "^Table .*: ",
    Code.NETD_UNCERTAIN: "^NETD may be|sets the NETD|so NETD uses",
    Code.ROOM_ASSUMED: "^The room around|taken to stand in",
    Code.BAND_ASSUMED: "band is not stated",
    Code.POLARITY_ASSUMED: "^Radiometry rests on",
}


def from_old_warning(sentence: str, tables: Sequence[str] = ()) -> Finding:
    """`tables` are those that list the sentence as theirs. It holds its own advice."""
    code = next((c for c, phrase in _PHRASES.items() if re.search(phrase, sentence)), Code.OTHER)
    about = [of_table(name) for name in tables or re.findall("^Table '(.*?)'", sentence)]
    about += [of_capture(int(number)) for number in re.findall(r"\bcaptures? (\d+)", sentence)]
    if code is Code.ROOM_ASSUMED:
        about.append(RADIOMETRY)
    return Finding(code, code.effect, sentence, None, tuple(dict.fromkeys(about)) or (RUN,))
