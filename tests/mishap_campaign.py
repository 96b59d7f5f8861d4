"""Twelve mishaps befall an unattended bench: python -m tests.mishap_campaign [RUNS [FIRST SEED]]

Odd seeds are spoilt and even seeds are sound. Time is counted in captures. Each mishap gives the
state of the bench at any time, and its size is the rms pattern that it makes, in kelvins.
"""

import sys
from dataclasses import dataclass, replace

import numpy as np

from procedures.correction.operating_point import OperatingPoint
from tests.fresh_detector import COLUMN, FRAMES, ROW, SHAPE, Detector, State, X, Y
from tests.support import analysed

LIMIT_MK = 100
STACK = np.linspace(0, 0.1, FRAMES)[:, None, None]
ENDS = "low: cold, high: hot"
DESIGNS = (
    (f"two_point, {ENDS}", "cold:20 check:30 hot:40 check:20"),
    (f"two_point, {ENDS}", "cold:15 hot:35 check:29 check:22 check:15"),
    (f"two_point, {ENDS}", "hot:45 check:40 check:35 check:30 cold:25 check:45"),
    ("multi_point, captures: a", "a:15 check:24 a:32 check:41 a:50 check:15"),
    ("multi_point, captures: a", "a:18 a:27 a:36 a:45 check:31 check:18"),
    ("polynomial, captures: a", "a:15 check:21 a:27 check:33 a:39 check:45 a:50 check:15"),
    ("polynomial, captures: a", "a:48 a:38 a:29 a:20 check:25 check:43 check:48"),
    (
        f"shutter_referenced, {ENDS}, shutter: {{id: 1}}",
        "cold:20 check:27 check:34 hot:42 check:20",
    ),
)


@dataclass
class Outcome:
    seed: int
    mishap: str | None
    verdict: str
    error_mk: float | None
    """This is the truth for the camera as the run left it, or None if there is no table."""
    warnings: list


class Mishaps:
    """A passing mishap may start at any capture, and a lasting one at any but the first."""

    def __init__(self, detector, levels, random):
        self.detector, self.levels, self.random = detector, levels, random
        self.size = np.exp(random.uniform(np.log(0.05), np.log(2)))
        self.start, self.onset = random.integers(len(levels)), random.integers(1, len(levels))
        self.stop = self.start + random.integers(1, min(4, len(levels) - 1))
        self.hottest = detector.flux(max(levels)).mean()

    def sized(self, pattern):
        return self.size * pattern / pattern.std()

    def during(self, t):
        return (t >= self.start) & (t < self.stop)

    def spots(self, count, width):
        centres = self.random.uniform((-0.75, -0.55), (0.75, 0.55), (count, 2))
        return sum(np.exp(-((X - x) ** 2 + (Y - y) ** 2) / width**2) for x, y in centres)

    def unsettled_plate(self):
        """One stack is taken while the rim of the plate still lags behind its centre."""
        before = self.levels[self.start - 1] if self.start else 23
        lag = self.sized(0.5 + X**2 + Y**2) * np.sign(before - self.levels[self.start])
        rate, at = self.random.uniform(0.3, 3), self.start
        return lambda t: State(plate_k=lag * np.exp(-rate * abs(t - at)) * (np.floor(t) == at))

    def dew_on_the_plate(self):
        """Dew cools patches of the plate at its coldest level, and dries as the plate warms."""
        patches = self.sized(np.tanh(2 * self.spots(7, 0.18)))
        at = self.random.choice(np.flatnonzero(np.array(self.levels) == min(self.levels)))
        return lambda t: State(plate_k=-patches * ((np.floor(t) == at) + 0.2 * (t // 1 == at + 1)))

    def draught(self):
        """The air conditioning blows in gusts across one edge of the plate for a while."""
        angle, phase = self.random.uniform(0, 2 * np.pi, 2)
        chill = self.sized(np.exp(1.5 * (X * np.cos(angle) + Y * np.sin(angle))))
        pace = self.random.uniform(3, 30)
        return lambda t: State(
            plate_k=-chill * self.during(t) * (1 + 0.3 * np.sin(pace * t + phase))
        )

    def mains_pickup(self):
        """A compressor puts bars on the rows while it runs, and they roll slowly or quickly."""
        pitch, phase = self.random.uniform(0.15, 1.2), self.random.uniform(0, 2 * np.pi)
        roll, height = np.exp(self.random.uniform(np.log(2), np.log(200))), self.size * 2**0.5
        return lambda t: State(
            added_k=height * self.during(t) * np.sin(pitch * ROW + roll * t + phase)
        )

    def frosted_window(self):
        """The vacuum softens, and a film grows unevenly on the window until the run ends."""
        film = self.sized(self.detector.radius_squared + 0.4 * self.spots(5, 0.25)) / self.hottest
        since, end = self.onset - 1, len(self.levels) - 1
        return lambda t: State(lost=film * np.maximum(t - since, 0) / (end - since))

    def dust_on_the_lens(self):
        """A few flakes land on the lens and stay, blurred and at the temperature of the room."""
        shadows = self.sized(self.spots(self.random.integers(1, 5), self.random.uniform(0.1, 0.2)))
        contrast = self.hottest - self.detector.flux(23).mean()
        return lambda t: State(blocked=np.minimum(shadows / contrast, 0.95) * (t >= self.onset))

    def slipped_lens(self):
        """The lens slips in its mount, so that the shading moves sideways for good."""
        angle = self.random.uniform(0, 2 * np.pi)
        slope = (X * np.cos(angle) + Y * np.sin(angle)) / (1 + 0.3 * self.detector.radius_squared)
        return lambda t: State(lost=self.sized(slope) / self.hottest * (t >= self.onset))

    def ailing_amplifier(self):
        """One of four output amplifiers changes its gain, for a while or for good."""
        channel = (COLUMN % 4, COLUMN // 16)[self.random.integers(2)] == self.random.integers(4)
        full_k = self.hottest + self.detector.offset.mean() / self.detector.dn_per_k
        change = self.random.choice([-1, 1]) * self.sized(channel) / full_k
        lasting = self.random.random() < 0.5
        return lambda t: State(amplified=change * (t >= self.onset if lasting else self.during(t)))

    def cooler_hiccup(self):
        """The focal plane loses its temperature control for a moment, and then recovers."""
        dark, life = self.sized(self.detector.dark), self.random.uniform(0.3, 1.5)
        return lambda t: State(
            added_k=dark * np.exp(-abs(t - self.start) / life) * (t >= self.start)
        )

    def stuck_bit(self):
        """A loose contact in the camera's cable holds one data bit low for a while."""
        bit = 2 ** round(np.log2(2 * self.size * self.detector.dn_per_k))
        return lambda t: State(stuck=bit * self.during(t))

    def blinking_pixels(self):
        """Some pixels begin to switch between two levels, each at a pace of its own."""
        random = self.random
        chosen = random.random(SHAPE) < np.exp(random.uniform(np.log(0.004), np.log(0.06)))
        height = self.sized(chosen * random.normal(0, 1, SHAPE)) * 2**0.5
        pace, phase = np.exp(random.uniform(0, 5, SHAPE)), random.uniform(0, 2 * np.pi, SHAPE)
        return lambda t: State(added_k=height * (t >= self.onset) * (np.sin(pace * t + phase) > 0))

    def afterimage(self):
        """Something hot passes between two captures, and the trail that it burns fades slowly."""
        across = Y - self.random.uniform(-0.4, 0.4) - self.random.normal(0, 0.5) * X
        trail = self.sized(np.exp(-((across / self.random.uniform(0.03, 0.12)) ** 2)))
        life = self.random.uniform(0.5, 5)
        return lambda t: State(added_k=trail * (t >= self.start) / (1 + abs(t - self.start) / life))


MISHAPS = (
    "unsettled plate",
    "dew on the plate",
    "draught",
    "mains pickup",
    "frosted window",
    "dust on the lens",
    "slipped lens",
    "ailing amplifier",
    "cooler hiccup",
    "stuck bit",
    "blinking pixels",
    "afterimage",
)


def run(seed):
    random, detector = np.random.default_rng([seed, 72]), Detector(seed)
    table, order = DESIGNS[random.integers(len(DESIGNS))]
    takes = [(word.split(":")[0], float(word.split(":")[1])) for word in order.split()]
    levels, has_shutter = [celsius for _, celsius in takes], "shutter" in table
    mishap = MISHAPS[seed // 2 % len(MISHAPS)] if seed % 2 else None
    bench = Mishaps(detector, levels, random)
    state_at = getattr(bench, mishap.replace(" ", "_"))() if mishap else lambda t: State()

    captures = []
    for t, (step, celsius) in enumerate(takes):
        if has_shutter:
            closed = detector.frames(None, state_at(t + STACK))
            captures.append(("closed", closed, {"shutter": "closed"}))
        frames = detector.frames(celsius + random.normal(0, 0.02), state_at(t + 0.11 + STACK))
        captures.append((step, frames, {"blackbody_c": celsius}))
    recipe = f"""
    tables: {{main: {{method: {table}}}}}
    verify: check
    limits: {{residual_temperature: {{max: {LIMIT_MK} mK}}, operability: {{min: 98.5 %}}}}
    """
    analysis = analysed(recipe, *captures, bits=detector.bits, band_um=detector.band)
    good, error_mk = analysis.region & (analysis.bad_pixels == 0), None
    if tables := analysis.tables.get("main"):
        # What the source, room and cable did is over, but what happened to the camera stays.
        left = replace(state_at(len(takes) - 0.79), plate_k=0.0)
        left = State() if mishap == "mains pickup" else left
        fresh = {"shutter": detector.counts(None, left)} if has_shutter else {}
        curve = tables.curve(tables.members[0], OperatingPoint(), fresh, good)
        error_mk = detector.error_mk(curve.evaluate, good, left, min(levels), max(levels))
    figures = analysis.figures
    return Outcome(seed, mishap, figures["verdict"], error_mk, figures["warnings"])


def is_over(outcome):
    return outcome.error_mk is None or outcome.error_mk > 1.5 * LIMIT_MK


def main(runs=600, first=0):
    outcomes = [run(seed) for seed in range(first, first + runs)]
    print("| Mishap | Runs | Over 1.5 times the limit, or refused | Passed ", end="")
    print("| Worst that passed | A warning or a failed limit |\n|---|---|---|---|---|---|")
    for mishap in (None, *MISHAPS):
        own = [o for o in outcomes if o.mishap == mishap]
        passed = [o.error_mk for o in own if o.verdict == "pass"]
        worst = f"{max(passed):.0f} mK" if passed else ""
        noticed = sum(bool(o.warnings) or o.verdict != "pass" for o in own)
        cells = mishap or "none", len(own), sum(map(is_over, own)), len(passed), worst, noticed
        print("|", " | ".join(map(str, cells)), "|")
    sound, spoilt = [o for o in outcomes if not o.mishap], [o for o in outcomes if o.mishap]
    missed = [o.seed for o in outcomes if o.verdict == "pass" and is_over(o)]
    alarms = [o.seed for o in sound if o.verdict != "pass"]
    chatter = sum(len(o.warnings) for o in sound) / max(len(sound), 1)
    warned = sum(bool(o.warnings) for o in spoilt) / max(len(spoilt), 1)
    print(f"\nPassed at over 1.5 times the limit: seeds {missed}")
    print(f"Sound, and not passed: seeds {alarms}")
    print(f"Mean number of warnings of a sound run: {chatter:.3f}")
    print(f"Share of spoilt runs with a warning: {warned:.1%}")
    calm = len(alarms) < 0.02 * len(sound) and chatter < 0.15
    return int(bool(missed) or not calm or warned < 2 / 3)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
