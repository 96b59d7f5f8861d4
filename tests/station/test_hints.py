"""Mistakes that new users make, and the messages that must lead on from them."""

import pytest

import station
from tests.support import SHORT_RECIPE, bench_text, write


def refusal(*arguments, **options):
    with pytest.raises(station.InputError) as caught:
        station.plan(*arguments, **options)
    return str(caught.value)


def test_init_advises_only_what_it_takes(cli):
    assert cli("init").status == 0
    again = cli("init")
    assert again.status == 2 and "--out" not in again.err
    assert "station init new-folder" in again.err and cli("init", "new-folder").status == 0


@pytest.mark.parametrize(
    ("recipe", "bench", "words"),
    [
        ("b.yaml", "r.yaml", "b.yaml: describes a bench, where a recipe is needed"),
        ("r.yaml", "r.yaml", "r.yaml: describes a recipe, where a bench is needed"),
        ("sim", "two-point", "sim: is a shipped bench, where a recipe"),
        ("r.yaml", "Two_Point", "is a shipped recipe, where a bench"),
        ({"camera": {"driver": "simulated"}}, "sim", "describes a bench"),
        ("m.yaml", "sim", "is a manifest, where a recipe is needed"),
        ("r.yaml", "m.yaml", "is a manifest, where a bench is needed"),
        ("s.h5", "sim", "such as a session"),
    ],
)
def test_a_file_in_the_wrong_place_is_named_for_what_it_is(cli, tmp_path, recipe, bench, words):
    write(tmp_path / "r.yaml", SHORT_RECIPE)
    write(tmp_path / "b.yaml", bench_text())
    write(tmp_path / "m.yaml", "camera: {bits: 14}\ncaptures: [{step: a, files: a.npy}]")
    (tmp_path / "s.h5").write_bytes(b"\x89HDF\r\n\x1a\n")
    assert words in refusal(recipe, bench)


@pytest.mark.parametrize(
    ("key", "wrong", "right"),
    [
        ("limits.nu", "0.3 %", "{max: 0.3 %}"),
        ("limits.operability", "99.5 %", "{min: 99.5 %}"),
        ("limits.netd", "< 30 mK", "{max: 30 mK}"),
        ("limits.correctability", "≥ 2", "{min: 2}"),
        ("limits.bad_pixels", "40", "{max: 40}"),
        ("tables.main.high", "45 C", "{blackbody: 45 C}"),
        ("tables.main.high", "45", "{blackbody: 45 C}"),
        ("verify", "[30°C, 35°C]", "{blackbody: 30°C}"),
        ("verify", "1.5 ms", "{integration_time: 1.5 ms}"),
        ("verify", "open", "{shutter: open}"),
        ("blackbody", "simulated", "{driver: simulated}"),
    ],
)
def test_a_bare_value_gets_a_form_that_works(key, wrong, right):
    assert right in refusal("two-point", "sim", overrides=[f"{key}={wrong}"])
    assert station.plan("two-point", "sim", overrides=[f"{key}={right}"]).captures


def test_a_value_in_place_of_a_section_gets_its_keys():
    assert "keys from band, hold, timeout" in refusal("two-point", "sim", overrides=["settle=30 s"])


@pytest.mark.parametrize(
    ("role", "beyond", "limits"),
    [
        ("blackbody", "steps.hot.blackbody=400 C", "[5 C, 90 C]"),
        ("camera", "steps.hot.integration_time=9 s", "[1 us, 2 ms]"),
    ],
)
def test_a_default_limit_is_called_a_default(role, beyond, limits):
    assert f"the default limits; to change them, give {role}.limits" in refusal(
        "two-point", "sim", overrides=[beyond]
    )
    stated = refusal("two-point", "sim", overrides=[beyond, f"{role}.limits={limits}"])
    assert f"set by {role}.limits" in stated and "default" not in stated
