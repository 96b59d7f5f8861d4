from pathlib import Path

import pytest

from instruments.drivers.genicam.settings import GenicamSettings
from instruments.errors import InstrumentError
from procedures.errors import InputError
from tests.instruments.genicam.cameras import grab, read_settings
from tests.instruments.genicam.producer import SFNC, Feature, build_producer


def test_a_bench_line():
    settings = read_settings(
        '{driver: genicam, producer: vendor.cti, serial: "0123", profile: goldeye, '
        "features: {Width: 640}}",
        Path("lab"),
    )
    assert Path(settings.producer) == Path("lab/vendor.cti")
    assert settings.resources() == ["camera 0123"]
    assert settings.expected_shape() is None
    assert settings.can_set_integration_time()


def test_what_a_plan_learns_from_the_settings():
    telops = read_settings(
        "{producer: a.cti, profile: telops, features: {Width: 0x40, Height: 50}}"
    )
    assert telops.expected_shape() == (48, 64)
    assert telops.resources() == ["a.cti"]
    assert not read_settings("{producer: a.cti, profile: flir_ax5}").can_set_integration_time()


def test_the_schema_describes_the_bench_file():
    schema = GenicamSettings.model_json_schema()
    assert schema["required"] == ["producer"]
    assert schema["properties"]["profile"]["type"] == "string"
    assert [k for k, v in schema["properties"].items() if "description" not in v] in (
        [],
        ["driver"],
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("features: {CorrectionStart: 1}", "CorrectionStart could overwrite"),
        ("features: {UserSetDefault: UserSet1}", "could overwrite"),
        ("profile: {features: {CorrectionAccept: true}}", "CorrectionAccept could overwrite"),
        ("profile: {shutter: {feature: NUCSave, open: 0, closed: 1}}", "could overwrite"),
        ("features: {Width: wide}", "Width must be a whole number, not wide"),
        ("features: {Width: 0, Height: 4}", "no pixels"),
        ("features: {Gain: [1, 2]}", "expected one value"),
        ("features: {Gain: }", "expected one value"),
        ("profile: {exposure: {features: [A], unit: furlong}}", "is not a time"),
    ],
)
def test_bad_settings(keys, message):
    with pytest.raises(InputError, match=f"bench.yaml:1: .*{message}"):
        read_settings(f"{{producer: a.cti, {keys}}}")


def test_values_take_the_type_of_their_feature(tmp_path, connect):
    producer = build_producer(tmp_path, SFNC | {"ReverseX": False, "Taps": 1})
    features = "Width: 0x20, Taps: 012, Gain: 1.50, ReverseX: On, PixelFormat: mono16"
    info = connect(producer, f"features: {{{features}}}").describe()
    expected = {"Width": 32, "Taps": 12, "Gain": 1.5, "ReverseX": True, "PixelFormat": "Mono16"}
    assert expected.items() <= producer.state().items()
    assert {name: str(value) for name, value in expected.items()}.items() <= info.features.items()


@pytest.mark.parametrize(
    ("features", "message"),
    [
        ("Widht: 32", "no feature Widht: did you mean Width"),
        ("Width: 5000", "could not set Width to 5000: .*4096"),
        ("Taps: 1.5", "Taps must be a whole number, not 1.5"),
        ("Taps: 1e30", "Taps must be a whole number"),
        ("Gain: 3 dB", "Gain must be a number with no unit, not 3 dB"),
        ("Gain: nan", "Gain must be a number"),
        ("GainAuto: false", "GainAuto must be one of Off, Continuous"),
        ("ReverseX: maybe", "ReverseX must be true or false"),
        ("Recalibrate: 1", "Commands and raw registers are never written"),
        ("Taps: 2", "Taps was set to 2, but reads back 1"),
        ("Height: 1}, profile: {metadata_rows: 1", "only metadata rows"),
        ("PixelFormat: Mono8}, bits: 14, profile: {", "gives only 8"),
    ],
)
def test_a_bad_feature_is_named_and_the_camera_is_left_as_it_was(
    tmp_path, connect, features, message
):
    extra = {"ReverseX": False, "Taps": 1, "Recalibrate": Feature(1, command=True)}
    producer = build_producer(tmp_path, SFNC | extra)
    producer["Stuck"] = producer.index("Taps")
    original = producer.state()
    with pytest.raises(InstrumentError, match=message):
        connect(producer, f"features: {{{features}}}")
    assert producer.state() == original
    assert (producer["Open"], producer["Recalibrate"]) == (0, 0)


def test_the_bench_overrides_the_profile(producer, connect):
    connect(producer, "features: {ExposureMode: TriggerWidth}")
    assert "ExposureMode" not in dict(producer.writes())


def test_single_frame_mode_is_left_and_restored(tmp_path, connect):
    producer = build_producer(tmp_path, AcquisitionMode="SingleFrame")
    camera = connect(producer)
    assert producer["AcquisitionMode"] == "Continuous"
    camera.close()
    assert producer["AcquisitionMode"] == "SingleFrame"


def test_exposure_is_not_touched_unless_it_is_set(producer, connect):
    camera = connect(producer)
    grab(camera, 1)
    assert camera.read_integration_time() == 0.001
    camera.close()
    assert "ExposureTime" not in dict(producer.writes())


def test_what_drifts_is_not_among_the_features(producer, connect):
    camera = connect(producer, "features: {ExposureTime: 300}")
    assert not {"ExposureTime", "DeviceTemperature"} & set(camera.describe().features)
    assert camera.read_temperature() == 31.5
    producer["DeviceTemperature"] = 33.25
    assert camera.read_temperature() == 33.25


def test_a_temperature_in_kelvin(tmp_path, connect):
    producer = build_producer(tmp_path, {"Fpa": 77.0})
    camera = connect(producer, "profile: {temperature: {feature: Fpa, unit: K}}")
    assert camera.read_temperature() == pytest.approx(-196.15)


def test_the_time_returned_is_the_one_that_the_camera_took(tmp_path, connect):
    camera = connect(build_producer(tmp_path, ExposureStep=32.0))
    assert camera.set_integration_time(0.0015) == 0.001504


def test_an_older_camera_with_whole_microseconds(tmp_path, connect):
    exposure = Feature(100, xml="<Min>10</Min><Max>9000</Max><Inc>5</Inc>")
    camera = connect(build_producer(tmp_path, {"ExposureTimeAbs": exposure}))
    assert camera.set_integration_time(0.0012338) == 0.001235


def test_a_time_that_the_camera_refuses_or_ignores(producer, connect):
    camera = connect(producer)
    with pytest.raises(InstrumentError, match="could not set ExposureTime to 200000"):
        camera.set_integration_time(0.2)
    producer["Stuck"] = producer.index("ExposureTime")
    with pytest.raises(InstrumentError, match="asked for 3 ms, it took 1 ms"):
        camera.set_integration_time(0.003)


def test_one_failure_does_not_stop_the_rest_being_restored(producer, connect):
    original = producer.state()
    camera = connect(producer, "features: {Width: 32}")
    producer["Stuck"] = producer.index("GainAuto")
    with pytest.raises(InstrumentError, match=r"by hand:\n  GainAuto to Continuous [^\n]*$"):
        camera.close()
    assert producer.state() == original | {"GainAuto": "Off"}
    assert not producer["Open"]
