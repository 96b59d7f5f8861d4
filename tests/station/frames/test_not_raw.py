"""A `raw` layout never turns text, or a file of a known kind, into pixels."""

import gzip
import io
import zipfile

import numpy as np
import pytest
from PIL import Image

from station.frames import RawLayout, open_frames
from station.text.decoding import looks_like_text
from tests.station.frames.samples import LAYOUT, STACK, read_all, refusal

FRAME = 7000 + 10 * np.arange(6)[:, np.newaxis] + np.arange(8)
ANY_SIZE = RawLayout(width=1, height=1, dtype="uint8")


def picture(kind):
    Image.new("RGB", (8, 6)).save(content := io.BytesIO(), kind)
    return content.getvalue()


def archive():
    with zipfile.ZipFile(content := io.BytesIO(), "w") as file:
        file.writestr("a.raw", STACK.tobytes())
    return content.getvalue()


def table(values, cell="{}", delimiter=","):
    return "".join(delimiter.join(map(cell.format, row)) + "\n" for row in values)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        *((picture(kind), kind) for kind in ("JPEG", "BMP", "GIF")),
        (picture("PPM"), "Netpbm"),
        (gzip.compress(STACK.tobytes(), mtime=0), "gzip"),
        (archive(), "ZIP"),
        (b"\xffIRB\0" + STACK.tobytes(), "IRB"),
        (b"RIFF\0\1\0\0AVI " + STACK.tobytes(), "AVI"),
        (b"These frames were taken on Monday", "no rows of numbers"),
        ("Lundi, à 20 °C\r\nsans filtre".encode("utf-16"), "no rows of numbers"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_kinds_of_file_are_refused_by_name(tmp_path, content, name):
    (tmp_path / "a.raw").write_bytes(content)
    assert name in refusal(tmp_path / "a.raw", raw=ANY_SIZE)


def test_a_layout_may_skip_the_header_of_a_plain_format(tmp_path):
    (tmp_path / "a.irb").write_bytes(b"\xffIRB\0\0" + STACK.tobytes())
    layout = RawLayout(width=8, height=6, header=6)
    np.testing.assert_array_equal(read_all(tmp_path / "a.irb", raw=layout), STACK)
    assert "IRB" in open_frames([tmp_path / "a.irb"], raw=layout).warnings[0]


@pytest.mark.parametrize("dtype", ["u1", "<u2", ">u2", "<f4"])
def test_flat_frames_are_not_text(dtype):
    noise = np.random.default_rng(0).normal(0, 3, 1000)
    levels = range(10, 245) if dtype == "u1" else [*range(10, 300), *range(2300, 16000, 37)]
    starts = {level: (level + noise).round().astype(dtype).tobytes() for level in levels}
    assert [level for level, start in starts.items() if looks_like_text(start, False)] == []


@pytest.fixture
def envi(tmp_path):
    def save(lines, name="a.hdr"):
        (tmp_path / "a.img").write_bytes(b"skip" + STACK.astype(">i2").tobytes())
        fixed = "samples = 8\ndata type = 2\nbyte order = 1\nheader offset = 4"
        (tmp_path / name).write_text(f"ENVI\ndescription = {{\n bands = 9}}\n{fixed}\n{lines}\n")
        return tmp_path / "a.img"

    return save


def test_an_envi_header_overrules_the_layout(envi):
    path = envi("lines = 6\nbands = 5\ninterleave = bsq", "a.img.hdr")
    np.testing.assert_array_equal(read_all(path, raw=ANY_SIZE), STACK)


def test_interleaved_envi_needs_a_layout_that_agrees(envi):
    path = envi("lines = 5\nbands = 6\ninterleave = bil")
    assert "a height of 6" in refusal(path, raw=ANY_SIZE)
    np.testing.assert_array_equal(read_all(path, raw=LAYOUT), STACK)
    assert "interleaved" in refusal(envi("lines = 5\nbands = 6\ninterleave = bip"), raw=LAYOUT)


def test_another_header_beside_a_file_is_named(tmp_path):
    STACK.tofile(tmp_path / "a.raw")
    (tmp_path / "a.mhd").write_text("NDims = 3")
    assert "a.mhd" in refusal(tmp_path / "a.raw", raw=LAYOUT)


COLUMN = FRAME.reshape(-1, 1)


@pytest.mark.parametrize(
    ("text", "frames"),
    [
        (table(COLUMN), 1),
        ("pixel values\nFrame 0\n" + 2 * table(COLUMN), 2),
        ("// dump\n" + table(COLUMN, "{:04X}"), 1),
        (table(COLUMN, "{:#x}"), 1),
        (table(COLUMN, "{:016b}"), 1),
        (table(COLUMN, "{:.3e}"), 1),
        (table(FRAME.reshape(1, -1)).strip(), 1),
        (3 * table(FRAME.reshape(1, -1)), 3),
        (table(FRAME) + "\n" + table(FRAME), 2),
        ("Format\t8\t6\nLevels\t1\t2\t3\t4\n2026\t3\t1\nFrame\t0\n" + table(FRAME, "{}", "\t"), 1),
        ("[Settings]\nImageWidth=8\nRange=69,5;71,0\n[Data]\n" + table(FRAME, "{},00", ";"), 1),
        ("8 6\n" + table(FRAME, "{}", " "), 1),
        (table(FRAME, '"{:,.2f}"'), 1),
    ],
    ids=range(13),
)
def test_text_is_read_as_text_whatever_its_name(tmp_path, text, frames):
    (tmp_path / "a.dat").write_text(text)
    np.testing.assert_array_equal(read_all(tmp_path / "a.dat", raw=LAYOUT), [FRAME] * frames)


def test_a_table_of_another_size_than_the_layout_is_pointed_out(tmp_path):
    (tmp_path / "a.csv").write_text(table(FRAME[:, :7]))
    assert "7 columns" in open_frames([tmp_path / "a.csv"], raw=LAYOUT).warnings[0]


def test_hexadecimal_words_take_the_layouts_sign(tmp_path):
    (tmp_path / "a.mem").write_text("FFFE\n0010\n")
    layout = RawLayout(width=2, height=1, dtype="int16")
    assert read_all(tmp_path / "a.mem", raw=layout).tolist() == [[[-2, 16]]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table(COLUMN[1:]), "no whole frames"),
        (table(FRAME.T), "no whole frames"),
        (table(COLUMN + 1000, "{:04X}") + "1F5G\n", ":49: '1f5g' is not a word"),
        (table(COLUMN * 65537, "{:08X}"), "does not fit uint16"),
        (table(COLUMN % 100, "1E{:02}"), "hexadecimal or a power of ten"),
        (table(FRAME / 100, "{:.2f}").replace(".", ","), "every other comma"),
        (table(FRAME + 0.5).replace(".", ","), "every other comma"),
        ("7,049,7,051\n7,048,7,050\n", "every other comma"),
        (table(FRAME, "{:,}"), "every other comma"),
        ("Frame 0\n" + table(FRAME) + "Frame 1\n" + table(FRAME), ":8: column 1 holds 'Frame 1'"),
        ("Frame,0\n" + table(FRAME).replace("7000", "none"), ":2: column 1 holds 'none'"),
        ("Frame 1," + table(FRAME), ":1: column 1 holds 'Frame 1'"),
        ("7000,7001\n" + table(FRAME[1:]), "has 8 values, but line 1 has 2"),
        ("ImageHeight=6\n" + table(FRAME[:5]), "cut short"),
    ],
    ids=range(14),
)
def test_doubtful_text_is_refused(tmp_path, text, cause):
    (tmp_path / "a.txt").write_text(text)
    assert cause in refusal(tmp_path / "a.txt", raw=LAYOUT)


@pytest.mark.parametrize(("stripe_dn", "title"), [(300, ""), (-6000, "sep=,\n")])
def test_striped_columns_are_not_split_numbers(tmp_path, stripe_dn, title):
    frame = FRAME + stripe_dn * (np.arange(8) % 2)
    (tmp_path / "a.csv").write_text(f"{title}Integration time,150 us\n{table(frame)}")
    np.testing.assert_array_equal(read_all(tmp_path / "a.csv"), [frame])
    assert open_frames([tmp_path / "a.csv"]).integration_time_s == 150e-6
