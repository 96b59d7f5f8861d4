import numpy as np
import pytest

from station.frames import FrameChecks, open_frames


def stack(pattern_dn=200, level_dn=7000):
    rng = np.random.default_rng(0)
    return rng.normal(level_dn, pattern_dn, (24, 32)) + rng.normal(0, 3, (16, 24, 32))


def warnings_for(batch, bits=None):
    checks = FrameChecks(bits)
    checks.see(batch)
    return " ".join(finding.message for finding in checks.findings())


@pytest.mark.parametrize("dtype", ["uint16", "int16", "uint32", "float32", "float64"])
@pytest.mark.parametrize(("pattern_dn", "level_dn"), [(200, 7000), (1300, 7000), (2, 40)])
def test_only_swapped_bytes_look_swapped(dtype, pattern_dn, level_dn):
    frames = stack(pattern_dn, level_dn).round().astype(dtype)
    assert warnings_for(frames, 14) == ""
    assert "bytes are swapped" in warnings_for(frames.byteswap())


def test_flat_left_aligned_and_changing_frames_are_not_suspect():
    assert warnings_for(np.full((4, 24, 32), 500, np.uint16)) == ""
    assert warnings_for(stack().astype(np.uint16) * 4, 16) == ""
    assert warnings_for(stack() + 500 * np.arange(16)[:, None, None]) == ""


def test_signed_counts_read_as_unsigned_and_the_reverse():
    around_zero = stack(level_dn=50).astype(np.int16)
    assert warnings_for(around_zero) == ""
    assert "signed" in warnings_for(around_zero.view(np.uint16))
    assert "signed" in warnings_for(stack(level_dn=32800).astype(np.uint16).view(np.int16))


def test_one_count_above_the_depth_is_found_among_non_finite_ones():
    frames = stack()
    frames[0, 0, :3] = np.nan, np.inf, 16383
    assert warnings_for(frames, 14) == ""
    frames[9, 9, 9] = 16384
    assert "reach 16384, above the 16383" in warnings_for(frames, 14)


@pytest.mark.parametrize("order", [(1, 2, 0), (2, 0, 1)])
def test_frames_along_the_wrong_axis(order):
    assert "another order" in warnings_for(stack().transpose(order))


@pytest.mark.parametrize("pattern", ["cooled*/*MWIR.ptw", "emva*/images/d_*.png", "seek*/*.npy"])
def test_real_frames_are_suspect_only_when_swapped(real_data, pattern):
    frames = np.concatenate(list(open_frames(sorted(real_data.glob(pattern))).batches()))
    assert warnings_for(frames, 14) == ""
    assert "swapped" in warnings_for(frames.byteswap())


def test_wide_counts_that_are_read_in_halves():
    assert "every other column" in warnings_for(stack().astype("<u4").view("<u2"))


def test_text_that_ends_within_its_last_number(tmp_path):
    text = "\n".join(";".join(map(str, row)) for row in stack()[0].astype(int))
    for kept, doubted in ((text, False), (text[:-1], True), (text[:-2] + "\n", False)):
        (tmp_path / "a.csv").write_text(kept)
        assert ("cut short" in " ".join(open_frames([tmp_path / "a.csv"]).warnings)) == doubted
