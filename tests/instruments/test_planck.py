import numpy as np
import pytest

from instruments.planck import Spectrum

# Huo and others print the first row to two decimals; the last two are pyradi's.
RADIANCES = [
    ((7.7, 11.3), [14.85, 15.85, 16.85, 17.85], [28.0564, 28.5785, 29.1068, 29.6413]),
    ((3.7, 4.8), [20, 30, 40, 55], [0.97412, 1.41085, 1.99683, 3.23461]),
    ((3, 5), [26.85], [1.865956]),
    ((8, 12), [26.85], [38.500424]),
]


@pytest.mark.parametrize(("band", "temperatures_c", "expected"), RADIANCES)
def test_band_radiance(band, temperatures_c, expected):
    assert Spectrum.of_band(band).radiance(temperatures_c) == pytest.approx(expected, rel=5e-6)


@pytest.mark.parametrize(("band", "temperatures_c", "expected"), RADIANCES)
def test_curves_multiply_and_end_with_the_narrowest(band, temperatures_c, expected):
    curves = [np.array([[band[0], 0.5], [band[1], 0.5]]), np.array([[1, 0.2], [20, 0.2]])]
    assert 10 * Spectrum.of_curves(curves).radiance(temperatures_c) == pytest.approx(
        expected, rel=1e-5
    )


def test_curves_that_do_not_overlap_are_refused():
    with pytest.raises(ValueError, match="no wavelength in common"):
        Spectrum.of_curves([np.array([[3.0, 1], [5, 1]]), np.array([[8.0, 1], [12, 1]])])
