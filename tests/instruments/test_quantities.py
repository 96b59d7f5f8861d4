import math
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from instruments import quantities as q

KINDS = [value for value in vars(q).values() if isinstance(value, q.Kind)]


@pytest.mark.parametrize(
    ("kind", "value", "spellings"),
    [
        (
            q.TEMPERATURE,
            20.0,
            ["20 C", "20 °C", "20ºC", "20 ℃", "293.15 K", "68 F", "68 ℉", "2e1 c", "20 degC"],
        ),
        (q.TEMPERATURE, -5.5, ["-5.5 C", "−5,5\u00a0°C", "267.65 K", "22.1 °F"]),
        (q.TEMPERATURE_DIFFERENCE, 0.05, ["0.05 C", "50 mK", "0.09 F", ".05K", "0,050 K"]),
        (
            q.DURATION,
            16e-6,
            ["16 us", "16\u00b5s", "16 \u03bcs", "0.016 ms", "1.6E-5 s", "16000 ns"],
        ),
        (q.DURATION, 5400.0, ["1.5 h", "90 min", "5400 s"]),
        (q.LENGTH, 25.4, ["1 in", "2.54 cm", "25400 um"]),
        (q.PERCENT, 0.3, ["0.3 %", "0.3%", "0,3\u202f%"]),
    ],
)
def test_equal_quantities_are_the_same_float(kind, value, spellings):
    assert {kind.parse(written) for written in spellings} == {value}


@pytest.mark.parametrize(
    ("kind", "written", "cause"),
    [
        (q.TEMPERATURE, 20, "needs a unit"),
        (q.TEMPERATURE, "20 ms", "unit must be one of C, K, F"),
        (q.TEMPERATURE, "-1 K", "below -273.15"),
        (q.TEMPERATURE, "nan C", "not a temperature"),
        (q.TEMPERATURE, True, "expected a temperature"),
        (q.DURATION, "1,500 ms", "thousands or decimals"),
        (q.DURATION, "1 500 ms", "unit must be"),
        (q.DURATION, "-1 s", "below 0"),
        (q.DURATION, "1e999 s", "not a time"),
    ],
)
def test_what_is_unclear_is_refused_with_the_cause(kind, written, cause):
    with pytest.raises(ValueError, match=cause):
        kind.parse(written)


@given(
    st.sampled_from(KINDS),
    st.text() | st.text("0123456789.,-+e CKFmsuµ%°", max_size=12) | st.floats(),
)
def test_any_input_gives_a_finite_value_or_our_error(kind, written):
    with suppress(ValueError):
        assert math.isfinite(kind.parse(written))


@given(st.decimals(-200, 2000, places=2))
def test_the_three_scales_agree(celsius):
    kelvin, fahrenheit = celsius * 100 + 27315, celsius * 9 / 5 + 32
    spellings = f"{celsius} C", f"{kelvin / 100} K", f"{fahrenheit} F"
    assert {q.TEMPERATURE.parse(written) for written in spellings} == {float(celsius)}
