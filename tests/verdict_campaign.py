"""Judge the verdict against planted truth: python -m tests.verdict_campaign [RUNS [FIRST SEED]]

Each seed gives a random detector, method and order of captures. Every second one has a mishap.
"""

import sys
from collections import Counter
from dataclasses import dataclass

import numpy as np

from procedures.correction.operating_point import OperatingPoint
from tests.detector import LWIR, MWIR, Detector
from tests.support import analysed

LIMIT_MK = 100
MISHAPS = (
    "warm-up",
    "jump between stacks",
    "step within a stack",
    "wrong label",
    "swapped files",
    "wrong integration time",
    "clipped reference",
    "weak step",
    "checks beside a reference",
    "torn frame",
    "frozen frames",
    "something in view",
)
TWO_POINT = "method: two_point, low: cold, high: hot"
DESIGNS = (
    (TWO_POINT, "cold:20 check:25 check:30 check:35 hot:40 check:20"),
    (TWO_POINT, "cold:20 hot:40 check:30 check:20"),
    (TWO_POINT, "hot:40 check:32 check:26 cold:20 check:40"),
    (TWO_POINT, "cold:20 hot:40 cold:20 check:30"),
    (TWO_POINT, "cold:20 check:30 hot:40 cold:20"),
    ("method: polynomial, captures: a", "a:20 check:25 a:28 a:34 check:37 a:40 check:20"),
    ("method: multi_point, captures: a", "a:20 check:25 a:30 check:35 a:40 check:20"),
    (
        "method: shutter_referenced, low: cold, high: hot, shutter: {id: 1}",
        "cold:20 check:30 hot:40 check:20",
    ),
)


@dataclass
class Take:
    """One capture: its label, and what really happened."""

    step: str
    label_c: float
    true_c: float
    ms: float = 1.0
    moved: object = 0.0
    spoil: object = None


@dataclass
class Outcome:
    seed: int
    mishap: str | None
    verdict: str
    error_mk: float | None
    """The truth, for the camera as the run left it. None if there is no table."""
    responsivity_error: float | None
    warnings: list


def random_detector(random, seed):
    def pick(*choices):
        return choices[random.integers(len(choices))]

    bolometer, bits = random.random() < 0.4, pick(14, 14, 16)
    gains = pick("lognormal", "normal", "t")
    spread = pick(0.01, 0.03, 0.06) if gains == "t" else pick(0.02, 0.05, 0.1, 0.25)
    signal = 2**bits * random.uniform(0.12, 0.3) / (1 + 3 * spread)
    detector = Detector(
        seed,
        band=LWIR if bolometer else MWIR,
        bits=bits,
        pedestal=2**bits * random.uniform(0.1, 0.4 if bolometer else 0.15),
        signal=signal,
        gain_spread=spread,
        gains=gains,
        corner=pick(0.4, 0.7, 0.9, 0.99),
        offset_spread=2**bits * random.uniform(0.003, 0.02),
        channel_spread=pick(0, 0.03),
        bend=pick(0.0005, 0.003, 0.01),
        well=pick(4, 8, 30),
        photon_share=0.0 if bolometer else random.uniform(0.3, 0.9),
        flicker=pick(0, 0.3, 0.6) if bolometer else 0.0,
        bad_share=pick(0, 0.002, 0.005),
        falling=random.random() < 0.3,
        telemetry=random.random() < 0.25,
    )
    detector.noise = max(detector.dn_per_k * random.uniform(0.015, 0.06), 0.7)
    return detector


def befall(mishap, takes, detector, random):
    """Change the takes, or the detector. Returns how far the offsets have moved in the end."""
    size = detector.dn_per_k * np.exp(random.uniform(np.log(0.05), np.log(2)))
    moved = size * (detector.pattern() + random.normal(0, 0.7))
    at = int(random.integers(len(takes)))
    hot = max(takes, key=lambda take: take.label_c)
    if mishap == "warm-up":
        rate = random.uniform(0.1, 4)
        for take, progress in zip(takes, np.linspace(0, 1, len(takes)), strict=True):
            take.moved = moved * np.expm1(-rate * progress) / np.expm1(-rate)
        return moved
    if mishap in ("jump between stacks", "step within a stack"):
        for take in takes[max(at, 1) :]:
            take.moved = moved
        if mishap == "step within a stack":
            after = np.arange(16) >= random.integers(3, 14)
            takes[max(at, 1)].moved = after[:, None, None] * moved
        return moved
    if mishap == "wrong label":
        takes[at].true_c += random.choice([-1, 1]) * random.uniform(3, 8)
    elif mishap == "swapped files":
        other = random.choice([take for take in takes if abs(take.label_c - takes[at].label_c) > 3])
        takes[at].true_c, other.true_c = other.true_c, takes[at].true_c
    elif mishap == "wrong integration time":
        takes[at].ms = random.choice([0.5, 0.8, 1.2])
    elif mishap == "clipped reference":
        detector.clips = 0, round(np.percentile(detector.level(40), random.uniform(40, 98)))
    elif mishap == "weak step":
        hot.true_c = 20 + random.uniform(0, 0.3)
    elif mishap == "checks beside a reference":
        detector.exponent = random.normal(1, 0.15, detector.shape)
        for take in takes[:-1] if takes[-1].label_c == takes[0].label_c else takes:
            if take.step == "check":
                take.label_c = take.true_c = 20 + random.uniform(0.05, 0.8)
    elif mishap == "torn frame":
        takes[at].spoil = lambda frames: frames[7, 24:].fill(0)
    elif mishap == "frozen frames":
        takes[at].spoil = lambda frames: np.copyto(frames[2:], frames[1])
    elif mishap == "something in view":
        takes[at].moved = np.zeros(detector.shape)
        takes[at].moved[:20, :25] = 4 * size
    return 0.0


def run(seed):
    random = np.random.default_rng([seed, 1])
    detector = random_detector(random, seed)
    table, order = DESIGNS[random.integers(len(DESIGNS))]
    named = [word.split(":") for word in order.split()]
    takes = [Take(step, float(c), float(c) + random.normal(0, 0.03)) for step, c in named]
    mishap = MISHAPS[seed // 2 % len(MISHAPS)] if seed % 2 else None
    moved = befall(mishap, takes, detector, random) if mishap else 0.0

    captures, has_shutter = [], "shutter" in table
    for take in takes:
        if has_shutter:
            first = take.moved[0] if np.ndim(take.moved) == 3 else take.moved
            closed = detector.frames(
                27, moved=0.0 if mishap == "something in view" else first, shutter=True
            )
            captures.append(("closed", closed, {"shutter": "closed"}))
        frames = detector.frames(take.true_c, moved=take.moved, ms=take.ms)
        if take.spoil:
            take.spoil(frames)
        captures.append((take.step, frames, {"blackbody_c": take.label_c}))
    recipe = f"""
    tables: {{main: {{{table}}}}}
    verify: check
    region: {{rows: [{int(detector.telemetry)}, 47]}}
    limits: {{residual_temperature: {{max: {LIMIT_MK} mK}}, operability: {{min: 98.5 %}}}}
    """
    band = detector.band if random.random() < 0.8 else None
    analysis = analysed(recipe, *captures, bits=detector.bits, band_um=band)
    figures, error_mk, responsivity_error = analysis.figures, None, None
    good = analysis.region & (analysis.bad_pixels == 0)
    if tables := analysis.tables.get("main"):
        fresh = detector.read_out(detector.level(27, shutter=True) + moved)
        curve = tables.curve(
            tables.members[0], OperatingPoint(), {"shutter": fresh} if has_shutter else {}, good
        )
        error_mk = detector.error_mk(curve.evaluate, good, moved)
    if found := figures["responsivity_dn_per_k"]:
        responsivity_error = abs(
            found * 20 / np.mean((detector.level(40) - detector.level(20))[good]) - 1
        )
    return Outcome(
        seed, mishap, figures["verdict"], error_mk, responsivity_error, figures["warnings"]
    )


def wrongly_passed(outcomes):
    return [o for o in outcomes if o.verdict == "pass" and o.error_mk > 1.5 * LIMIT_MK]


def wrongly_failed(outcomes):
    """Without a mishap, unless the detector bends so that its table is over the limit."""
    failed = (o for o in outcomes if o.mishap is None and o.verdict != "pass")
    return [o for o in failed if o.error_mk is None or o.error_mk < LIMIT_MK]


def main(runs=600, first=0):
    outcomes = [run(seed) for seed in range(first, first + runs)]
    print("| Mishap | Runs | Over 1.5 times the limit, or refused | Passed | Worst that passed |")
    print("|---|---|---|---|---|")
    for mishap, count in Counter(outcome.mishap for outcome in outcomes).items():
        own = [o for o in outcomes if o.mishap == mishap]
        bad = sum(o.error_mk is None or o.error_mk > 1.5 * LIMIT_MK for o in own)
        passed = [o.error_mk for o in own if o.verdict == "pass"]
        worst = f"{max(passed):.0f} mK" if passed else ""
        print(f"| {mishap or 'none'} | {count} | {bad} | {len(passed)} | {worst} |")
    passed = [o for o in outcomes if o.verdict == "pass"]
    print(f"Worst error of responsivity in a pass: {max(o.responsivity_error for o in passed):.1%}")
    sound = [len(o.warnings) for o in outcomes if o.mishap is None]
    print(f"Mean number of warnings of a sound run: {np.mean(sound):.3f}")
    missed, alarms = wrongly_passed(outcomes), wrongly_failed(outcomes)
    print(f"Passed over 1.5 times the limit: seeds {[o.seed for o in missed]}")
    print(f"Sound, and not passed: seeds {[o.seed for o in alarms]}")
    return bool(missed) or len(alarms) >= 0.02 * runs / 2


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
