"""Gain and offset as fixed-point words, and what that costs in counts."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from procedures.arrays import Array, Floats, Mask, Span
from procedures.errors import InputError
from station.export.contents import Contents, count_range, for_members

BYTE_ORDERS = {"little": "<", "big": ">"}
_USUAL_BITS = (16, 32, 64)
_MOST_FRACTION_BITS = 32
"""This default limit leaves room in 64 bits for the product with a raw count."""
_PLANE_ERROR_DN = 0.25
"""Gain and offset may each cost this much, so a result rounded to whole counts is within 1."""


@dataclass(frozen=True)
class Wish:
    """What the user chose for one plane."""

    word_bits: int | None = None
    fraction_bits: int | None = None


@dataclass(frozen=True)
class Wishes:
    """The fixed-point flags of `station export`."""

    gain: Wish = Wish()
    offset: Wish = Wish()
    byte_order: str | None = None

    @property
    def order(self) -> str:
        """The byte order as NumPy spells it."""
        if (order := BYTE_ORDERS.get(self.byte_order or "little")) is None:
            raise InputError(
                f"--byte-order {self.byte_order}: choose from {', '.join(BYTE_ORDERS)}"
            )
        return order


@dataclass(frozen=True)
class _Word:
    bits: int
    fraction_bits: int
    signed: bool

    def scaled(self, values: Floats) -> Floats:
        return np.rint(np.ldexp(values, self.fraction_bits))

    def saturated(self, values: Floats) -> Floats:
        limit = 2.0 ** (self.bits - 1 if self.signed else self.bits)
        # limit − 1 would round back up to the limit in a wide word.
        highest = math.floor(math.nextafter(limit, 0))
        return np.clip(self.scaled(values), -limit if self.signed else 0.0, float(highest))

    def holds(self, values: Floats) -> bool:
        return np.array_equal(self.scaled(values), self.saturated(values))

    def dtype(self, order: str) -> str:
        size = next(size for size in (1, 2, 4, 8) if 8 * size >= self.bits)
        return f"{order}{'i' if self.signed else 'u'}{size}"


def quantise(contents: Contents, wishes: Wishes) -> Contents:
    """Turn gain and offset into words. Overflow is refused, except that bad pixels saturate.

    The members of a set all get the same words, so that one circuit can apply any of them.
    """
    layout, used = contents.layout, contents.arrays["bad_pixels"] == 0
    levels_dn = [level for one in layout.get("members", [layout]) for level in one["levels_dn"]]
    raw_range = count_range(layout["bits"], (min(levels_dn), max(levels_dn)))
    errors = {}
    for name, lever in (("gain", raw_range[1]), ("offset", 1)):
        exact = contents.stacked(name)
        words, entry = as_words(name, exact, used, wishes, lever / _PLANE_ERROR_DN, "of member")
        errors[name] = (np.ldexp(words.astype(float), -entry["fraction_bits"]) - exact)[:, used]
        for prefix, plane in zip(contents.prefixes, words, strict=True):
            contents = contents.holding(prefix + name, plane, **entry)
    # The error is linear in the raw count, so it is worst at an end of the range.
    error_dn = max(float(abs(errors["gain"] * raw + errors["offset"]).max()) for raw in raw_range)
    warnings = list(contents.layout["warnings"])
    if error_dn > 1:
        warnings.append(
            f"These word sizes give an error of up to {error_dn:.3g} counts, which is more than 1. "
            "Give more fraction bits, or leave the choice to the station."
        )
    gain_bits, offset_bits = (contents.word(name)["fraction_bits"] for name in errors)
    formula = f"corrected = gain * raw / 2**{gain_bits} + offset / 2**{offset_bits}"
    return flagging_bad_pixels(contents, wishes, raw_range).noting(
        formula=for_members(formula, layout["per"]),
        quantisation_error_dn=error_dn,
        warnings=warnings,
    )


def flagging_bad_pixels(contents: Contents, wishes: Wishes, raw_range: Span) -> Contents:
    """Finish any export in fixed point."""
    flags = (contents.arrays["bad_pixels"] != 0).astype(np.uint8)
    return contents.holding("bad_pixels", flags, meaning="0 is good, 1 is bad").noting(
        byte_order=wishes.byte_order or "little", raw_range_dn=raw_range
    )


def as_words(
    name: str, planes: Floats, used: Mask, wishes: Wishes, fineness: float, each: str
) -> tuple[Array, dict[str, Any]]:
    """A stack of planes in one word, and that word's entry in the layout.

    The word is the narrowest whose rounding is within 1 / `fineness`, with as many fraction bits
    as fit. `name` says whose wish it follows, gain or offset. `each` names one of the stack.
    """
    wish = wishes.gain if name == "gain" else wishes.offset
    ends = np.array([planes[:, used].min(), planes[:, used].max()])
    signed = name != "gain" or bool(ends[0] < 0)
    sizes = _USUAL_BITS if wish.word_bits is None else (wish.word_bits,)
    if wish.fraction_bits is None:
        words = [_finest(ends, bits, signed) or _Word(bits, 0, signed) for bits in sizes]
    else:
        words = [_Word(bits, wish.fraction_bits, signed) for bits in sizes]
    fitting = [word for word in words if word.holds(ends)]
    if not fitting:
        raise _overflow(name, np.where(used, planes, 0.0), ends, words[-1], each)
    fine = (word for word in fitting if fineness <= 2 ** (word.fraction_bits + 1))
    word = next(fine, max(fitting, key=lambda word: word.fraction_bits))
    entry = {"word_bits": word.bits, "fraction_bits": word.fraction_bits, "signed": word.signed}
    return word.saturated(planes).astype(word.dtype(wishes.order)), entry


def _finest(ends: Floats, bits: int, signed: bool) -> _Word | None:
    most = min(bits - 1 if signed else bits, _MOST_FRACTION_BITS)
    words = (_Word(bits, fraction_bits, signed) for fraction_bits in range(most, -1, -1))
    return next((word for word in words if word.holds(ends)), None)


def _overflow(name: str, planes: Array, ends: Floats, word: _Word, each: str) -> InputError:
    excess = abs(word.scaled(planes) - word.saturated(planes))
    member, row, column = np.unravel_index(excess.argmax(), planes.shape)
    whose = f" {each} {member}" if len(planes) > 1 else ""
    wider = (_Word(bits, word.fraction_bits, word.signed) for bits in range(word.bits, 65))
    fits = (_finest(ends, word.bits, word.signed), next((w for w in wider if w.holds(ends)), None))
    choices = [
        f"--{name}-bits {fit.bits} --{name}-fraction-bits {fit.fraction_bits}"
        for fit in fits
        if fit
    ]
    return InputError(
        f"the {name} of the good pixel at row {row}, column {column}{whose} "
        f"is {planes[member, row, column]:.6g}, "
        f"which would overflow {'a signed' if word.signed else 'an unsigned'} {word.bits}-bit word "
        f"with {word.fraction_bits} fraction bits (pixels that would: {np.count_nonzero(excess)})."
        f"\nIt fits with {', or with '.join(choices) or 'a wider word and fewer fraction bits'}."
    )
