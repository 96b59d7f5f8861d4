"""Sound files that are unusual are read, and files that may have lost values are not."""

import h5py
import numpy as np
import pytest
import tifffile
from PIL import Image

from station.frames import open_frames
from tests.station.frames.samples import LAYOUT, STACK, read_all, refusal, write_fits

FRAME = np.random.default_rng(0).integers(3000, 3400, (6, 8))


def text_frame(tmp_path, delimiter, before=(), **replaced):
    """`row2="x"` fills the third row with x."""
    rows = [[replaced.get(f"row{i}", str(v)) for v in row] for i, row in enumerate(FRAME)]
    lines = [*before, *map(delimiter.join, rows)]
    (tmp_path / "a.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return tmp_path / "a.csv"


@pytest.mark.parametrize("delimiter", ",;\t ")
@pytest.mark.parametrize("mark", ["#DIV/0!", "#¡DIV/0!", "#ЗНАЧ!", "#N/D", "####", "NA", "Err:502"])
@pytest.mark.parametrize("row", [0, 2, 5])
def test_a_row_of_marks_for_missing_values_is_refused(tmp_path, delimiter, mark, row):
    assert f"a.csv:{row + 1}:" in refusal(text_frame(tmp_path, delimiter, **{f"row{row}": mark}))


@pytest.mark.parametrize("delimiter", ",;\t ")
def test_an_empty_row_is_refused_unless_the_size_is_confirmed(tmp_path, delimiter):
    path = text_frame(tmp_path, delimiter, row2="")
    assert "a.csv:4: gaps" in refusal(path)
    confirmed = LAYOUT.model_copy(update={"height": 5})
    np.testing.assert_array_equal(read_all(path, raw=confirmed), [np.delete(FRAME, 2, 0)])


@pytest.mark.parametrize("row", [0, 5])
def test_empty_cells_at_the_top_or_bottom_get_a_warning(tmp_path, row):
    (warning,) = open_frames([text_frame(tmp_path, ";", **{f"row{row}": ""})]).warnings
    assert f"line {row + 1} has only empty cells" in warning


def test_headings_remarks_and_double_spacing_lose_nothing(tmp_path):
    path = text_frame(tmp_path, ",", before=["Camera,,,,,,,", "", ",".join("abcdefgh")])
    lines = path.read_text().split("\n")
    for text in ("\n\n".join(lines), "\n".join([*lines[:5], "# half way", *lines[5:]])):
        path.write_text(text)
        np.testing.assert_array_equal(read_all(path), [FRAME])
        assert not open_frames([path]).warnings


def test_a_plain_pgm_is_whole_or_refused_wherever_it_ends(tmp_path):
    text, path = "P2 8 6 65535\n" + " ".join(map(str, FRAME.flat)), tmp_path / "a.pgm"
    path.write_text(text)
    np.testing.assert_array_equal(read_all(path), [FRAME])
    for lost in (1, 2, 3):
        path.write_text(text[:-lost])
        assert "cut short" in refusal(path)


def test_deflate_with_the_floating_point_predictor(tmp_path):
    frame = (FRAME / 7).astype(np.float32)
    Image.fromarray(frame).save(
        tmp_path / "a.tif", compression="tiff_adobe_deflate", tiffinfo={317: 3}
    )
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        assert tiff.pages.first.predictor == 3
    np.testing.assert_array_equal(read_all(tmp_path / "a.tif"), [frame])


@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        ("f8", {"compression": "lzw", "predictor": 3, "byteorder": ">"}),
        ("u4", {"compression": "lzw", "predictor": 2}),
        ("u2", {"compression": "zstd", "tile": (16, 16)}),
        ("u2", {"compression": "png"}),
        ("u2", {"bitspersample": 12}),
    ],
)
def test_other_lossless_tiffs(tmp_path, dtype, options):
    tifffile.imwrite(tmp_path / "a.tif", FRAME.astype(dtype), **options)
    np.testing.assert_array_equal(read_all(tmp_path / "a.tif"), [FRAME])


@pytest.mark.parametrize(
    ("tag", "value", "named"),
    [("Compression", 7, "JPEG"), ("Compression", 4242, "4242"), ("Predictor", 9, "predictor 9")],
)
def test_a_tiffs_missing_codec_is_named(tmp_path, tag, value, named):
    tifffile.imwrite(tmp_path / "a.tif", FRAME.astype("u2"), compression="zlib", predictor=2)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as tiff:
        tiff.pages.first.tags[tag].overwrite(value)
    assert named in refusal(tmp_path / "a.tif")


def test_a_missing_hdf5_filter_is_named(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        options = {"chunks": (6, 8), "compression": 32001, "allow_unknown_filter": True}
        file.create_dataset("a", (6, 8), "u2", **options).id.write_direct_chunk((0, 0), b"blosc")
    assert "filter 32001" in refusal(tmp_path / "a.h5")


@pytest.mark.parametrize(
    "card",
    [
        "INSTRUME= 'Jade",
        "INSTRUME= Jade",
        "EXTNAME = 'RAW",
        "CTYPE3  = 'TIME",
        "EXPUNIT = 's",
        "OBJECT  = 'it's'",
        "date-obs= 2026-03-01T14:05",
        "a line that is no card",
    ],
)
def test_a_fits_card_that_breaks_the_standard(tmp_path, card):
    write_fits(tmp_path / "a.fits", STACK, "EXPTIME = 0.002", card)
    np.testing.assert_array_equal(read_all(tmp_path / "a.fits"), STACK)
    opened = open_frames([tmp_path / "a.fits"])
    assert (opened.integration_time_s, opened.camera) == (0.002, "Jade" if "Jade" in card else None)
