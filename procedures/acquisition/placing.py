"""Having the operator move or turn the source, in plain words."""

from procedures.acquisition.bench import Bench
from procedures.axes import Conditions
from procedures.poses import in_pixels

_SHARES = {
    1 / 50: "a fiftieth",
    1 / 30: "a thirtieth",
    1 / 20: "a twentieth",
    1 / 15: "a fifteenth",
    1 / 12: "a twelfth",
    1 / 10: "a tenth",
    1 / 8: "an eighth",
    1 / 6: "a sixth",
    1 / 5: "a fifth",
    1 / 4: "a quarter",
    1 / 3: "a third",
    1 / 2: "half",
}


class Placing:
    """Knows where the source stands. After an interruption, it may stand anywhere."""

    def __init__(self, bench: Bench, is_at_home: bool) -> None:
        self._bench = bench
        self.moves = 0
        self._now = Conditions() if is_at_home else None
        self._taken: set[Conditions] = set()
        """The captures since the last move. To repeat an unknown shift is to ask for another."""

    def place(self, wanted: Conditions, shape: tuple[int, int]) -> None:
        """Return when the source is in place. `shape` is that of a camera's frames."""
        now, again = self._now, wanted.shift == "unknown" and wanted in self._taken
        if now is None or again or (now.shift, now.turn_deg) != (wanted.shift, wanted.turn_deg):
            if not self._bench.spec.virtual:
                self._bench.ask(request(now, wanted, shape))
            self._now, self._taken, self.moves = wanted, set(), self.moves + 1
        self._taken.add(wanted)


def request(now: Conditions | None, wanted: Conditions, shape: tuple[int, int]) -> str:
    """What to ask of the operator. Directions are those of the camera's own picture."""
    parts = []
    if now is None or now.turn_deg != wanted.turn_deg:
        way = "upside down, about the axis of its lens" if wanted.turn_deg else "upright"
        parts.append(f"turn the camera {way}")
    if (shift := in_pixels(wanted.shift, shape)) is None:
        parts.append(
            "move the blackbody to a new place, about a tenth of the view from home, "
            "in a direction that you have not used yet"
        )
    elif wanted.shift:
        ways = zip(shift, shape, (("up", "down"), ("to the left", "to the right")), strict=True)
        moves = [
            f"{_share(abs(n) / length)} of the view {names[n > 0]}"
            for n, length, names in ways
            if n
        ]
        parts.append(
            f"move the blackbody so that in the camera's picture it is about {' and '.join(moves)} "
            "from home"
        )
    elif wanted.turn_deg:
        parts.append("keep the blackbody in the middle of the view")
    else:
        parts.append("put the blackbody back at home, where it stood at the start")
    words = ", and ".join(parts)
    fills = ". It must still fill the whole view" if wanted.shift else ""
    return words[0].upper() + words[1:] + fills


def _share(share: float) -> str:
    return _SHARES[min(_SHARES, key=lambda own: max(own / share, share / own))]
