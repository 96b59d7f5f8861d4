"""Delimited text, and the spectral curves and pixel lists that are read from it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from procedures.errors import InputError
from station.inputs.manifest import read_manifest
from station.inputs.pixel_list import read_pixel_list
from station.inputs.spectrum import read_spectrum
from station.text.sheet import read_sheet


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "a.csv").write_text(text, encoding="utf-8", newline="")
        return tmp_path / "a.csv"

    return save


def read_numbers(path):
    table = read_sheet(path)
    return table.numbers(table.split_heading()[1])


@pytest.mark.parametrize(
    "text",
    [
        "3.5,0.25\n4,-1",
        "\ufeff3.5, 0.25\r\n4, -1\r\n",
        "3,5;0,25;\n4;−1;\n",
        "3,5\t0,25\n4\t-1\n",
        "  3,5   0,25\n  4    -1\n",
        "3.5\t\t0.25\n4 -1\n",
        '"3,5","0,25"\n"4","-1"\n',
        "sep=:\n3.5:0.25\n4:-1\n",
        "Lens, 100 mm\n\nfirst;second\n3,5;0,25\n;\n4;-1\n",
        '"Two\nlines",\n35e-1,.25\n+4.,-1E0\n',
        "# one, two\n3.5 0.25\n% three\n4 -1\n// four\n",
        "Title,,\n,3.5,0.25\n,4,-1\n",
    ],
)
def test_ways_to_save_one_table(saved, text):
    assert read_numbers(saved(text)).tolist() == [[3.5, 0.25], [4, -1]]


@pytest.mark.parametrize(
    "text",
    [
        '"7,000.5","950.25"\n"1,200,000.0","7,001"',
        "7.000,5;950,25\n1.200.000;7.001",
        "7\u202f000,5;950,25\n1 200 000;7 001",
        "7'000.5\t950.25\n1'200'000\t7'001",
    ],
)
def test_marks_for_thousands_that_can_mean_nothing_else(saved, text):
    assert read_numbers(saved(text)).tolist() == [[7000.5, 950.25], [1_200_000, 7001]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("7,000.5;1\n7.000,5;2\n", ":2: column 1 holds"),
        ("1,2\n\n3,4,5\n", ":3: has 3 values, but line 1 has 2"),
        ("1,2,3\n4,,6\n", ":2: column 2 is empty"),
        ("1\t2\t3\n4\t\t6\n", ":2: column 2 is empty"),
        ("3.O,1\n4,2\n", ":1: column 1 holds '3.O'"),
        ("about 3,1\n4,2\n", ":1: column 1 holds 'about 3'"),
        ("1,2\n#N/A,4\n", ":2: column 1 holds '#N/A'"),
        ("1,2\n1_0,4\n", ":2: column 1 holds '1_0'"),
        ("7,049;980\n7,100;990\n", "thousands or decimals"),
        ("7.049;980\n7.100;990\n", "thousands or decimals"),
        ("1.200;0,5\n900;0,6\n", "a comma where other numbers have a point"),
        ('1,2\n"3,4\n5,6\n', ":2: its quotes do not pair up"),
        ("first,second\n", "no rows of numbers"),
    ],
)
def test_doubtful_tables_are_refused(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_numbers(saved(text))


@pytest.mark.parametrize(
    "text",
    [
        "3 0.1\n4.5 0.8\n",
        "4.5 0.8\n3 0.1\n",
        "3 0.1 10\n4.5 0.8 80\n",
        "Filter ND 10%\n3 0.1\n4.5 0.8\n",
        "um,Transmission with anti-reflection coating\n3,0.1\n4.5,0.8\n",
        "ND 10%\n3 0.1\n4.5 0.8\n",
        "Wavelength (nm) Response (%)\n3000 10\n4500 80\n",
        "# wavelength_nm,transmission_percent\n3000,10\n4500,80\n",
        "Wavelength;Response\nnm;%\n3000;10\n4500;80\n",
        "Wavelength in nanometres,%T\n3000,10\n4500,80\n",
        "λ [µm];T\n3;10%\n4,5;80 %\n",
        "response,sigma,wavelength,remark\n0.1,0.01,3,ok\n0.8,0.02,4.5,\n",
    ],
)
def test_ways_to_save_one_curve(saved, text):
    assert read_spectrum(saved(text)).tolist() == [[3, 0.1], [4.5, 0.8]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("3000,0.1\n4500,0.8\n", ":1: .*nanometres only under a header"),
        ("3,0.5\n4.5,80\n", ":2: .*for percent"),
        ("3,-0.5\n4.5,1\n", ":1: .*outside 0 to 1"),
        ("3,0.1,0.5\n4.5,0.8,0.6\n", "columns 2 and 3 could both be the response"),
        ("3,0.1\n5,0.2\n4,0.3\n6,0.1\n", ":3: .*out of order"),
        ("wavenumber (cm-1),T\n30,0.1\n45,0.8\n", "wavenumber"),
        ("Wavelength (um),Absorbance\n3,0.1\n4,0.8\n", "another quantity.*absorbance"),
        ("um;Reflectance (%)\n3;10\n4;80\n", "another quantity"),
        ("um,Transmission (OD)\n3,0.1\n4,0.8\n", "another quantity"),
        ("##YUNITS=ABSORBANCE\n3,0.1\n4,0.8\n", "another quantity"),
        ("Energy (eV),response\n0.3,0.1\n0.4,0.8\n", "against 'energy"),
        ("3,0\n4,0\n", "zero at every wavelength"),
        ("3,nan\n4,1\n", "not finite"),
        ("3,1\n", "two or more rows"),
    ],
)
def test_doubtful_curves_are_refused(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_spectrum(saved(text))


@pytest.mark.parametrize(
    ("name", "count", "point"),
    [
        ("LWIRsensor.txt", 60, [11.0, 1.0]),
        ("LW100mmLens.txt", 20, [8.5, 0.9375]),
        ("LWND10.txt", 70, [3.02, 0.0986]),
        ("Unity.txt", 2, [14.3, 1.0]),
    ],
)
def test_the_jade_curves(real_data, name, count, point):
    curve = read_spectrum(real_data / "cooled_jade_ptw" / name).tolist()
    assert len(curve) == count
    assert point in curve


@pytest.mark.parametrize(
    "text",
    [
        "3,40\n0,7\n",
        "Bad pixels\n3;40;dead, stuck\n0;7\n",
        "row,column,reason\n3,40,dead;noisy\n0,7,stuck;offset\n",
        "Col\tRow\n40\t3\n7\t0\n",
        "X (px),Y (px)\n40.0,3.0\n7,0\n",
        "reason,id,y,x\ndead pixel,1,3,40\nnoisy,2,0,7\n",
        "# x y\n40,3\n7,0\n",
        "# Bad pixels as x, y\n40 3\n7 0\n",
    ],
)
def test_ways_to_save_one_pixel_list(saved, text):
    expected = np.array([[3, 40], [0, 7]], np.int64)
    np.testing.assert_array_equal(read_pixel_list(saved(text)), expected, strict=True)


@pytest.mark.parametrize("text", ["", "row,column\n", "# none yet\n"])
def test_a_pixel_list_may_be_empty(saved, text):
    assert read_pixel_list(saved(text)).shape == (0, 2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,2\n-1,2\n", ":2: -1, 2 is not a pixel"),
        ("1.5,2\n", "not a pixel"),
        ("1e30,2\n", "not a pixel"),
        ("1,2\n3\n", ":2: column 2 is empty"),
        ("0,5,1\n1,4,2\n", ":1: .*ambiguous"),
        ("row,column\n0,5,1\n", ":2: .*ambiguous"),
        ("# Bad pixels as x, y\n0 5 1\n", ":2: .*ambiguous"),
        ("u,v\n1,2\n", "does not say which column is which"),
        ("not a list\n", "does not say which column is which"),
    ],
)
def test_doubtful_pixel_lists_are_refused(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_pixel_list(saved(text))


PIECES = [*',;\t \n\n"#%-.e*/[(', "0", "1", "4.5", "1e999", "nan", "sep=", "nm", "x", "row", "band"]
SOUND = ["", "x,y\n1,2\n", "nm;%\n3000;5\n4000;9\n", "step,files,band,bits\na,b,3-5 um,14\n"]


@pytest.mark.parametrize("read", [read_numbers, read_spectrum, read_pixel_list, read_manifest])
@given(
    sound=st.sampled_from(SOUND),
    at=st.integers(0, 40),
    damage=st.binary() | st.lists(st.sampled_from(PIECES)).map("".join).map(str.encode),
)
def test_any_bytes_give_a_value_or_our_error(tmp_path_factory, read, sound, at, damage):
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes(sound[:at].encode() + damage + sound[at:].encode())
    try:
        assert read(path).ndim == 2
    except InputError as error:
        assert str(error).startswith(str(path))
