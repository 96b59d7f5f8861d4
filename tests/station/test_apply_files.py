"""What `station apply` reads and writes."""

import numpy as np
import pytest
from PIL import Image

from station.frames import raw, recording
from tests.support import bench_text, simulate

RECIPE = """
frames: 4
steps:
  - {name: cold, blackbody: 20 C}
  - {name: s, shutter: closed}
  - {name: hot, blackbody: 40 C}
tables:
  main: {method: shutter_referenced, low: cold, high: hot, shutter: s}
"""
FRAMES = np.random.default_rng(0).integers(5000, 7000, (11, 48, 64), np.uint16)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    bench = bench_text(more="shutter: {driver: simulated}")
    return simulate(tmp_path_factory.mktemp("apply"), RECIPE, bench)


@pytest.fixture
def expected(run, tmp_path, recwarn):
    for folder, frames in (("scene", FRAMES), ("closed", FRAMES[:2] - 900)):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "readme.txt").write_text("Taken on Monday")
        for number, frame in enumerate(frames):
            np.save(tmp_path / folder / f"f{number}.npy", frame)
    return run.calibration.apply(FRAMES, shutter=FRAMES[:2] - 900)


@pytest.mark.parametrize("ending", ["", "/", "/*.npy"])
def test_folders_and_patterns(cli, run, expected, tmp_path, ending):
    command = "apply", run.folder, f"scene{ending}", "--shutter", f"closed{ending}", "--out"
    assert cli(*command, "out.npy").status == 0
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), expected)
    assert "one of the inputs" in cli(*command, "closed/f1.npy", "--force").err


@pytest.mark.parametrize("folder", ["scene", "closed"])
def test_corrected_frames_are_not_written_among_the_raw_ones(cli, run, expected, tmp_path, folder):
    command = "apply", run.folder, "scene", "--shutter", "closed", "--dtype", "uint16", "--out"
    assert "among the raw frames" in cli(*command, f"{folder}/out.npy").err
    assert not (tmp_path / folder / "out.npy").exists()
    assert cli(*command, "out.npy").status == 0


def test_a_pattern_that_the_shell_expanded_is_refused(cli, run, expected):
    shutter = "--shutter", "closed/f0.npy", "closed/f1.npy"
    outcome = cli("apply", run.folder, "scene", *shutter, "--out", "out.npy")
    assert (outcome.status, "closed/f1.npy" in outcome.err) == (2, True)


def test_batches_that_share_memory_do_not_mix(cli, run, expected, tmp_path, monkeypatch):
    for module in (raw, recording):
        monkeypatch.setattr(module, "BATCH_BYTES", 4 * FRAMES[0].nbytes)
    np.save(tmp_path / "a.npy", FRAMES.byteswap())
    np.save(tmp_path / "s.npy", (FRAMES[:2] - 900).byteswap())
    flags = "--shutter", "s.npy", "--swap-bytes", "--dtype", "uint16"
    assert cli("apply", run.folder, "a.npy", *flags, "--out", "out.npy").status == 0
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), np.rint(expected))


def test_a_png_shows_the_first_frame(cli, run, expected, tmp_path):
    outcome = cli("apply", run.folder, "scene", "--shutter", "closed", "--out", "look.png")
    assert "not data" in outcome.out
    with Image.open(tmp_path / "look.png") as image:
        assert np.corrcoef(np.ravel(image), expected[0].ravel())[0, 1] > 0.99
