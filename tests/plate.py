"""An uneven source, moved by a hand that misses. It shares nothing with simulator or fit."""

from dataclasses import dataclass

import numpy as np

from procedures.axes import Conditions
from procedures.captures import Capture, Measured
from tests.detector import Detector
from tests.support import plain_statistics

MOVES = [
    (0, 0),
    (0, 9),
    (-7, 3),
    (-4, -12),
    (8, -6),
    (0, 0),
    (11, 5),
    (3, -8),
    (-10, -4),
    (-5, 13),
    (0, 0),
]
"""In hundredths of the frame's width."""
TURNED = 9


@dataclass
class Plate:
    """It has about 60 mK rms at 40 °C, and none in its room of 22 °C."""

    seed: int = 0
    spots: int = 14
    bowl: float = 0.5
    edges: float = 0.02
    size: float = 1.0

    def excess_k(self, y, x, celsius):
        """`y` and `x` are in widths of the frame, from its middle."""
        random = np.random.default_rng([self.seed, 16])
        shape = -self.bowl * (x**2 + y**2) + 0.11 * x - 0.07 * y
        shape -= self.edges * np.cosh(3.5 * x)
        for down, right, width, height in random.uniform(
            (-0.55, -0.65, 0.06, -1), (0.55, 0.65, 0.14, 1), (self.spots, 4)
        ):
            shape = (
                shape + 0.09 * height / (1 + ((y - down) ** 2 + (x - right) ** 2) / width**2) ** 2
            )
        return self.size * shape * (celsius - 22) / 18


class Lab:
    """Takes captures of a plate with the detector. Its level drifts by 100 mK over each set."""

    def __init__(self, plate, shape=(48, 64), jitter_k=0.002, hand=0.015, frames=16, **detector):
        self.camera = Detector(plate.seed, shape, bad_share=0.01, bend=0.0005, well=30, **detector)
        self.plate, self.jitter_k, self.hand, self.frames = plate, jitter_k, hand, frames
        self.random, self.captures, self.truth = np.random.default_rng(plate.seed), [], {}

    def pattern_k(self, celsius, pose=(0, 0, 0)):
        rows, columns = self.camera.shape
        y, x = np.indices((rows, columns)) - np.array([rows - 1, columns - 1])[:, None, None] / 2
        turned = ((y - pose[0]) + 1j * (x - pose[1])) * np.exp(1j * np.radians(pose[2])) / columns
        return self.plate.excess_k(turned.real, turned.imag, celsius)

    def take(self, step, celsius, move=(0, 0), turn=False, label="stated", drift_k=0.0, moved=0):
        width = self.camera.shape[1]
        stated = tuple(round(width * share / 100, 1) for share in move)
        missed = self.random.normal(0, self.hand * width, 2) * (any(move) or turn)
        pose = (*(stated + missed), (180 + self.random.normal(0, 2)) * turn)
        warmer_k = self.pattern_k(celsius, pose) + drift_k + self.random.normal(0, self.jitter_k)
        slope = self.camera.level(celsius + 0.05) - self.camera.level(celsius - 0.05)
        frames = self.camera.frames(celsius, self.frames, moved=10 * slope * warmer_k + moved)
        shift = {"stated": stated, "unknown": "unknown", "reversed": (-stated[0], -stated[1])}[
            label
        ]
        conditions = Conditions(
            blackbody_c=celsius,
            shift=shift if any(move) else None,
            turn_deg=180.0 if turn else None,
        )
        number = len(self.captures) + 1
        read = plain_statistics(frames).__getitem__
        self.captures.append(
            Capture(
                number, step, conditions, self.frames, Measured(started_s=60.0 * number), read=read
            )
        )
        self.truth[number] = pose

    def views(self, step, celsius, moves=MOVES, turn=False, label="stated", camera_dn=0.0):
        """The camera's own corner glows by `camera_dn` rms, as it warms up through the views."""
        rows, columns = np.indices(self.camera.shape) / self.camera.shape[1]
        glow = np.exp(-10 * (rows**2 + columns**2))
        glow = camera_dn * (glow - glow.mean()) / glow.std()
        for index, move in enumerate(moves):
            turned = turn and index == TURNED
            drift_k = 0.1 * (1 - np.exp(-1.2 * index / len(moves))) / (1 - np.exp(-1.2))
            self.take(
                step,
                celsius,
                (0, 0) if turned else move,
                turned,
                label,
                drift_k,
                10 * drift_k * glow,
            )
