"""What the station has to say of a run, as data. Code selects findings by their fields alone."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from typing import Self

from procedures.captures import Labelled

RUN, RADIOMETRY, INDICATION = "run", "radiometry", "indication"
"""A finding is about these, or about captures and tables. The run includes every table."""


def of_table(name: str) -> str:
    """The topic of a finding about a table."""
    return f"table {name}"


def of_capture(number: int) -> str:
    """The topic of a finding about a capture."""
    return f"capture {number}"


class Effect(StrEnum):
    """What a finding does to the verdict. Whoever uses a table is warned of all but notes."""

    NOTE = "note"
    DOUBT = "doubt"
    WITHHOLDS = "withholds"
    """Evidence is lacking, so there is no PASS."""
    FAILS = "fails"
    """The evidence is against it."""


_NOTE, _DOUBT, _WITHHOLDS, _FAILS = Effect
_STATE_THE_TERMS = "State each in the blackbody's `tolerances`, or as `certificate.uncertainty`."


class Code(StrEnum):
    """Each kind of finding: its effect, its meaning and what to do. Stored codes never change."""

    effect: Effect
    meaning: str
    advice: str | None

    def __new__(
        cls, code: str, effect: Effect = _DOUBT, meaning: str = "", advice: str | None = None
    ) -> Self:
        member = str.__new__(cls, code)
        member._value_ = code
        member.effect, member.meaning, member.advice = effect, meaning, advice
        return member

    # The plan and the bench.
    CONDENSATION = "condensation", _DOUBT, "A source is under the dew point", "Purge with dry air."
    SLOW_BENCH = "slow_bench", _NOTE, "The bench is too slow for a timeout or a pace"
    INSTRUMENT = "instrument", _DOUBT, "A driver warns of its instrument"
    TIME_ROUNDED = "time_rounded", _NOTE, "The camera took another integration time"
    RECOVERED = "recovered", _NOTE, "The run rode out a passing fault, or lost some frames"
    INTERRUPTED = "interrupted", _NOTE, "The run paused, and went on with a check for drift"
    HOUSEKEEPING = "housekeeping", _NOTE, "A lock, a file or a prompt was not as expected"
    MODE_LEFT = "mode_left", _NOTE, "The run ended in a mode that the operator must undo"
    ENDED_EARLY = "ended_early", _NOTE, "Why the run stopped"
    UNFINISHED = "unfinished", _WITHHOLDS, "Captures are yet to be taken", "Resume the run."
    NOT_PARKED = "not_parked", _NOTE, "An instrument was left unsafe", "Make it safe by hand."
    # The captures.
    DAMAGED = "damaged", _DOUBT, "Part of the session cannot be read"
    RECORDING = "recording", _DOUBT, "An imported file may have been misread"
    BIT_DEPTH = "bit_depth", _DOUBT, "Counts are too high for the stated bit depth"
    SATURATED = "saturated", _DOUBT, "A capture is clipped"
    BLANK = (
        "blank",
        _DOUBT,
        "A capture is black, or has black frames",
        "Check the camera's stream and its cable.",
    )
    SINGLE_FRAMES = "single_frames", _NOTE, "A capture of one frame shows no noise"
    REPEATED_FRAMES = (
        "repeated_frames",
        _DOUBT,
        "Frames are frozen, or one recording is listed twice",
        "Check that the camera delivers a new picture in each frame.",
    )
    ODD_FRAMES = "odd_frames", _DOUBT, "Some frames are unlike the rest", "Take the capture again."
    PATTERN_STEP = (
        "pattern_step",
        _FAILS,
        "The whole pattern steps within a stack",
        "Switch the camera's automatic correction off, and take the captures again.",
    )
    UNSETTLED = (
        "unsettled",
        _DOUBT,
        "The level drifted within stacks",
        "Let the source and the camera settle for longer.",
    )
    BEAT = (
        "beat",
        _NOTE,
        "The level swings within stacks, as when a cooler beats with the frame rate",
        "Try another frame rate. Settling for longer will not help.",
    )
    CORRELATED_FRAMES = (
        "correlated_frames",
        _DOUBT,
        "Successive frames are alike, which flatters NETD",
        "Switch the camera's temporal filter off.",
    )
    SPOILT_CAPTURE = (
        "spoilt_capture",
        _DOUBT,
        "The other captures contradict a capture's pattern",
        "Look at its picture in the report, for a draught, dew, a hand or full wells. Remove "
        "the cause, and take it again.",
    )
    PLATES_DISAGREE = (
        "plates_disagree",
        _DOUBT,
        "Two blackbodies disagree in temperature or in evenness",
        "Check each one's emissivity, calibration and surface. Steps with `using` can compare "
        "them at one temperature, or keep a table to one of them.",
    )
    NOT_FLUX = (
        "not_flux",
        _FAILS,
        "A table takes the sensor's own warming for levels of flux",
        "If the source did change, state its temperatures.",
    )
    WRONG_LABEL = "wrong_label", _FAILS, "Counts contradict a stated temperature or time"
    OFF_THE_CURVE = "off_the_curve", _DOUBT, "A level does not follow the others"
    ALREADY_CORRECTED = (
        "already_corrected",
        _DOUBT,
        "The frames do not look raw",
        "Switch the camera's own correction off, or state `pixel_values: corrected`.",
    )
    SOURCE_TOO_SMALL = "source_too_small", _FAILS, "The source does not fill the view"
    BLEMISH = (
        "blemish",
        _DOUBT,
        "A patch responds unlike its surroundings",
        "Defocus, or clean the source and the lens.",
    )
    EVEN_SOURCE = "even_source", _NOTE, "The source is too even to need a map"
    SOURCE_MAP = "source_map", _DOUBT, "The source's map may be wrong, or is partly assumed"
    # The tables.
    NOT_FITTED = "not_fitted", _FAILS, "A table could not be fitted"
    SPOILT_REFERENCE = (
        "spoilt_reference",
        _FAILS,
        "A spoilt reference puts a plain pattern into a table with no limit on it",
    )
    OPEN_MISFIT = (
        "open_misfit",
        _WITHHOLDS,
        "A spoilt capture may have harmed a table more than its checks show",
        "Remove its cause, and run it again.",
    )
    UNSEEN_REFERENCE = (
        "unseen_reference",
        _DOUBT,
        "No other capture of the plan would show a spoilt reference",
        "Add a check near it.",
    )
    UNCHECKED = "unchecked", _WITHHOLDS, "No check lies between a table's references"
    PARTLY_CHECKED = "partly_checked", _DOUBT, "The checks leave part of a table untried"
    WEAK_REFERENCES = "weak_references", _DOUBT, "The references suit their method poorly"
    OFFSETS_ALONE = (
        "offsets_alone",
        _DOUBT,
        "A table was fitted on one even source, so neither gain nor °C is calibrated",
        "To calibrate them, take a blackbody at two temperatures or more in each soak.",
    )
    DRIFT = "drift", _DOUBT, "The offset pattern moved during the run"
    DRIFT_UNCHECKED = "drift_unchecked", _DOUBT, "Nothing shows whether the pattern moved"
    RULES_SKIPPED = "rules_skipped", _DOUBT, "Some bad pixels could not be looked for"
    PIXELS_CHANGED = (
        "pixels_changed",
        _NOTE,
        "Pixels died or switched during the run, and are flagged",
    )
    MANY_FLAGGED = (
        "many_flagged",
        _FAILS,
        "The checks are met only without many pixels, which no limit counts",
        "Set a limit on operability, to say how many you accept.",
    )
    WEAK_LIMIT = (
        "weak_limit",
        _DOUBT,
        "The limit on nu says little",
        "Set a limit on residual_temperature or correctability instead.",
    )
    POOR_TABLE = "poor_table", _DOUBT, "A table with no limit leaves much pattern"
    SUPERSEDED = "superseded", _DOUBT, "The calibration's folder holds another, unfinished run"
    REFRESHED = "refreshed", _DOUBT, "A table's offsets were renewed after its checks"
    POOR_REFRESH = "poor_refresh", _DOUBT, "A refresh may do harm, or left a table out"
    # A stored calibration that is judged.
    GONE_BAD = "gone_bad", _DOUBT, "The judged calibration takes bad pixels for good"
    LEVEL_MOVED = (
        "level_moved",
        _DOUBT,
        "The source or the camera's level has moved since the judged calibration",
        "Only a limit on temperature_error judges that.",
    )
    UNLIKE_ITS_RUN = "unlike_its_run", _DOUBT, "The judged calibration may not suit these captures"
    NOTHING_NEW = "nothing_new", _WITHHOLDS, "A calibration is judged on its own session"
    # The figures.
    NOT_MEASURED = "not_measured", _NOTE, "The session lacks what a figure needs"
    NETD_UNCERTAIN = "netd_uncertain", _NOTE, "NETD or responsivity may be biased"
    ELECTRONS_UNCERTAIN = "electrons_uncertain", _NOTE, "A bent output makes photon transfer rough"
    OTHER_TIMES = (
        "other_times",
        _NOTE,
        "A limit is met at one integration time, and not at others of the run",
        "To judge those too, give the limit `captures`.",
    )
    ROOM_ASSUMED = "room_assumed", _DOUBT, "The temperature around the source is assumed"
    EMISSIVITY_ASSUMED = (
        "emissivity_assumed",
        _DOUBT,
        "The source's emissivity is taken for 1",
        "State it for the blackbody, in the manifest, or as radiometry.emissivity.",
    )
    BAND_ASSUMED = "band_assumed", _DOUBT, "The camera's band is assumed", "State its band."
    CERTIFICATE_EXPIRED = (
        "certificate_expired",
        _WITHHOLDS,
        "The blackbody's certificate is past its date",
        "Have it calibrated again.",
    )
    OUTSIDE_CERTIFICATE = (
        "outside_certificate",
        _WITHHOLDS,
        "A temperature lies outside the range of the blackbody's certificate",
    )
    BUDGET_INCOMPLETE = (
        "budget_incomplete",
        _NOTE,
        "An uncertainty lacks some of its terms",
        _STATE_THE_TERMS,
    )
    UNGUARDED = (
        "unguarded",
        _WITHHOLDS,
        "A guarded decision lacks terms of its uncertainty",
        _STATE_THE_TERMS,
    )
    SPOT_ON_THE_EDGE = (
        "spot_on_the_edge",
        _WITHHOLDS,
        "The spot sees past the source",
        "Aim the camera, or move or shrink indication.spot.",
    )
    BAD_PIXELS_IN_SPOT = "bad_pixels_in_spot", _DOUBT, "Bad pixels are left out of the spot's mean"
    INDICATION_UNJUDGED = (
        "indication_unjudged",
        _DOUBT,
        "The verdict says nothing of the camera's temperatures",
        "Set a limit on indication_error.",
    )
    CAMERA_EMISSIVITY = (
        "camera_emissivity",
        _WITHHOLDS,
        "The camera corrects its temperatures for an emissivity under 1",
        "Set the camera's emissivity to 1, and run it again.",
    )
    POLARITY_ASSUMED = "polarity_assumed", _DOUBT, "Falling counts rest on two levels alone"
    # The calibration as a whole. These two follow from the summary, which does not list them.
    SIMULATED = "simulated", _DOUBT, "The calibration belongs to no real camera"
    FAILED = "failed", _FAILS, "The verdict is FAIL"
    OTHER = "other", _DOUBT, "A warning from an earlier release that no code describes"


@dataclass(frozen=True)
class Finding:
    """One thing that was found, and what follows from it."""

    code: Code
    effect: Effect
    message: str
    advice: str | None
    about: tuple[str, ...]

    @classmethod
    def of(cls, code: Code, message: str, about: Iterable[Labelled | str] = (RUN,)) -> Self:
        """With the effect and the advice of its code."""
        topics = (one if isinstance(one, str) else of_capture(one.id) for one in about)
        return cls(code, code.effect, message, code.advice, tuple(dict.fromkeys(topics)))

    def __str__(self) -> str:
        return f"{self.message} {self.advice}" if self.advice else self.message


def messages(findings: Iterable[Finding]) -> list[str]:
    """Each message, once."""
    return list(dict.fromkeys(finding.message for finding in findings))


def doubts_among(findings: Iterable[Finding]) -> list[str]:
    """The messages of those that are more than notes."""
    return messages(finding for finding in findings if finding.effect is not Effect.NOTE)


def alarms(findings: Iterable[Finding]) -> list[Finding]:
    """Those that belong beside the verdict: what was left unparked, then why the run stopped."""
    every = list(dict.fromkeys(findings))
    return [
        one for code in (Code.NOT_PARKED, Code.ENDED_EARLY) for one in every if one.code is code
    ]
