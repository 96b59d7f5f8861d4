"""Any bytes give frames or our own error."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from procedures.errors import InputError
from station.frames import open_frames
from tests.station.frames.samples import LAYOUT, STACK, STACK_WRITERS, WRITERS, read_all, sample


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    for name in WRITERS:
        sample(folder, name)
    return folder


def is_read_as_described_or_refused(path, content):
    path.write_bytes(content)
    try:
        opened = open_frames([path], raw=LAYOUT if path.suffix == ".raw" else None)
        frames = np.concatenate(list(opened.batches()))
    except InputError as error:
        return str(error).startswith(str(path))
    return (frames.shape, frames.dtype) == ((opened.count, *opened.shape), opened.dtype)


@pytest.mark.parametrize("name", WRITERS)
@settings(max_examples=15)
@given(
    changes=st.dictionaries(st.integers(0, 1 << 16), st.integers(0, 255), min_size=1, max_size=4),
    kept=st.sampled_from([0, 4, 8, 128]),
    noise=st.binary(max_size=600),
)
def test_changed_and_arbitrary_bytes(folder, name, changes, kept, noise):
    content = bytearray((folder / name).read_bytes())
    path = folder / f"damaged-{name}"
    assert is_read_as_described_or_refused(path, content[:kept] + noise)
    for position, value in changes.items():
        content[position % len(content)] = value
    assert is_read_as_described_or_refused(path, content)


@pytest.mark.parametrize("name", [name for name in STACK_WRITERS if name != "plain.raw"])
def test_a_file_cut_short_never_gives_fewer_or_other_frames(folder, name):
    content, path = (folder / name).read_bytes(), folder / f"cut-{name}"
    refused = 0
    for length in np.linspace(1, len(content) - 1, 25, dtype=int):
        path.write_bytes(content[:length])
        refused += 1
        with suppress(InputError):
            np.testing.assert_array_equal(read_all(path), STACK)
            refused -= 1
    # What follows the values of a FITS file is only padding.
    assert refused >= (12 if name.endswith(".fits") else 20)


@pytest.mark.parametrize(("name", "position"), [("frame.png", -40), ("v7.mat", -40)])
def test_checksums_are_verified(folder, name, position):
    content, path = bytearray((folder / name).read_bytes()), folder / f"flipped-{name}"
    content[position] ^= 1
    path.write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        read_all(path)
