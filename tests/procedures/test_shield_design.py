import json
import math
from dataclasses import asdict
from xml.etree import ElementTree

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from procedures.errors import InputError
from procedures.shield_design import design_shield, trace_leak_percent
from station.errors import StorageError
from station.report.shield_drawing import draw_shield

DEWAR = (12.294, 10, 20, 7, 28)


@pytest.fixture(scope="module")
def design():
    return design_shield(*DEWAR)


@pytest.mark.parametrize(
    ("geometry", "radii_mm"), [(DEWAR, (11.158, 17.328)), ((6, 10, 20, 8, 32), (14.344, 24.824))]
)
def test_the_range_is_that_of_the_papers_equations_and_leaks_only_outside(geometry, radii_mm):
    design = design_shield(*geometry)
    assert (design.radius_min_mm, design.radius_max_mm) == pytest.approx(radii_mm, abs=5e-4)
    assert design.leak_percent == 0
    assert min(design.leak_below_min_percent, design.leak_above_max_percent) > 0.1


def test_the_default_is_midway_with_its_outline(design):
    assert design.radius_mm == pytest.approx(14.243, abs=5e-4)
    assert design.outline_min_mm == pytest.approx(16.478, abs=5e-4)
    assert design.outline_max_mm == pytest.approx(28.486, abs=1e-3)
    assert json.loads(json.dumps(asdict(design))) == asdict(design_shield(*DEWAR))


def test_a_printed_end_of_the_range_may_be_chosen():
    assert design_shield(*DEWAR, radius_mm=11.158).radius_mm == pytest.approx(11.158, abs=5e-4)


def test_a_nearly_flat_mirror_leaks_what_geometry_says():
    # From a point, a plane at 28 mm blocks radii 3.5 to 7 mm and returns those under 5·28/36.
    point_like = design_shield(0.001, 10, 20, 7, 28)
    expected = 100 * (7**2 - (5 * 28 / 36) ** 2) / (7**2 - 3.5**2)
    assert trace_leak_percent(point_like, 1e5) == pytest.approx(expected, abs=0.5)


def test_skew_rays_from_a_large_detector_narrow_the_range():
    design = design_shield(14.3, 5.6, 30, 8.4, 50.7)
    equation_12_mm = math.hypot(50.7 - 30 * 14.3 / (5.6 + 14.3), 4.2)
    assert design.radius_max_mm < equation_12_mm
    assert trace_leak_percent(design, equation_12_mm) > 0
    assert trace_leak_percent(design, design.radius_max_mm) == 0


@settings(max_examples=12)
@given(st.floats(2, 20), st.floats(8, 25), st.floats(1.05, 1.8), st.floats(0.2, 0.95))
def test_no_design_leaks_at_the_ends_of_its_range(diagonal_mm, cold_mm, farther, stop):
    try:
        design = design_shield(diagonal_mm, cold_mm, 25, stop * cold_mm * farther, 25 * farther)
    except InputError as error:
        assert "move the warm shield" in str(error)
    else:
        assert trace_leak_percent(design, design.radius_min_mm) == 0
        assert trace_leak_percent(design, design.radius_max_mm) == 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((0, 10, 20, 7, 28), "detector diagonal is 0 mm"),
        ((12, 10, 20, math.nan, 28), "aperture is nan"),
        ((12, 10, 20, 7, 20), "not beyond the cold shield"),
        ((12, 10, 20, 14, 28), "does not stop the detector down"),
        ((12, 10, 20, 4, 20.2), "run into the cold shield"),
        ((20, 4, 20, 3, 60), "no sphere"),
        ((*DEWAR, 18), "choose from 11.158 to 17.328"),
    ],
)
def test_impossible_geometry(arguments, cause):
    with pytest.raises(InputError, match=cause):
        design_shield(*arguments)


def test_the_drawing_carries_the_dimensions(design, tmp_path):
    from matplotlib import rc_context

    with rc_context({"svg.fonttype": "none"}):
        draw_shield(design, tmp_path / "a.svg")
    texts = set(ElementTree.parse(tmp_path / "a.svg").getroot().itertext())
    assert texts >= {"R 14.243", "⌀ 16.478 or more", "⌀ 7", "⌀ 10", "12.294", "20", "28", *"ABCDE"}


def test_a_drawing_needs_a_known_suffix_and_a_folder(design, tmp_path):
    with pytest.raises(InputError, match=r"\.svg, \.png, \.pdf"):
        draw_shield(design, tmp_path / "a.dxf")
    (tmp_path / "a file").touch()
    with pytest.raises(StorageError, match="cannot be written"):
        draw_shield(design, tmp_path / "a file" / "a.pdf")
