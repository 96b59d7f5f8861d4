"""Folders of memory files for FPGA tools: the words of `fixed`, as hexadecimal text."""

from collections.abc import Callable

import numpy as np

from procedures.arrays import Array
from station.export.contents import ORDER, Contents, Files


def render_hex(contents: Contents) -> Files:
    """For Verilog's $readmemh: one word a line, and nothing else."""
    return _render(contents, ".hex", lambda words, _: words)


def render_coe(contents: Contents) -> Files:
    """AMD's coefficient files, for Vivado's memory generators."""
    return _render(contents, ".coe", _coe)


def render_mif(contents: Contents) -> Files:
    """Intel's memory initialization files, for Quartus."""
    return _render(contents, ".mif", _mif)


def _coe(words: list[str], _bits: int) -> list[str]:
    vector = ",\n".join(words)
    return ["memory_initialization_radix = 16;", "memory_initialization_vector =", f"{vector};"]


def _mif(words: list[str], bits: int) -> list[str]:
    return [
        f"DEPTH = {len(words)};",
        f"WIDTH = {bits};",
        "ADDRESS_RADIX = HEX;",
        "DATA_RADIX = HEX;",
        "CONTENT",
        "BEGIN",
        *(f"{address:X} : {word};" for address, word in enumerate(words)),
        "END;",
    ]


def _render(contents: Contents, suffix: str, lines: Callable[[list[str], int], list[str]]) -> Files:
    # Only the masks, whose values are 0 and 1, have no width yet.
    entries = {name: {"word_bits": 1, **contents.layout[name]} for name in contents.arrays}

    def encode(name: str, array: Array) -> bytes:
        bits = entries[name]["word_bits"]
        return ("\n".join(lines(_words(array, bits), bits)) + "\n").encode("ascii")

    return contents.noting(**entries, order=ORDER).as_folder(suffix, encode)


def _words(array: Array, bits: int) -> list[str]:
    """Two's complement in exactly `bits`, since the tools refuse a word wider than the memory."""
    digits = -(-bits // 4)
    unsigned = array.ravel().astype(np.uint64) & np.uint64(2**bits - 1)
    return [f"{word:0{digits}X}" for word in unsigned.tolist()]
