"""Each shipped profile against a made-up camera that has its family's features."""

from dataclasses import dataclass, field

import numpy as np
import pytest

from instruments.clock import VirtualClock
from instruments.drivers.genicam.shutter import CameraShutter, CameraShutterSettings
from instruments.errors import InstrumentError
from instruments.roles import Context
from instruments.simulated.camera import SimulatedCamera
from procedures.errors import InputError
from tests.instruments.genicam.cameras import PROFILES, grab, make_camera
from tests.instruments.genicam.producer import SFNC, Feature, build_producer

EXPOSURE = {name: SFNC[name] for name in ("ExposureAuto", "ExposureTime")}
ICU = Feature(("Scene", "InternalCalibrationUnit"), "Shutter")


@dataclass
class Family:
    features: dict
    writes: list
    """At connecting and setting 2 ms."""
    temperature_c: float | None
    shape: tuple = (48, 64)
    values: dict = field(default_factory=dict)
    bits: int = 14


FAMILIES = {
    "sfnc": Family(
        SFNC,
        [
            ("ExposureAuto", "Off"),
            ("GainAuto", "Off"),
            ("ExposureMode", "Timed"),
            ("DeviceTemperatureSelector", "Sensor"),
            ("ExposureTime", 2000),
        ],
        31.5,
    ),
    "flir_ax5": Family(
        {
            "CMOSBitDepth": ("bit8bit", "bit14bit"),
            "TemperatureLinearMode": ("On", "Off"),
            "NUCMode": ("Automatic", "Manual"),
            "SensorTemperature": 35.25,
            "ShutterPosition": Feature(("Open", "Close"), "Shutter"),
        },
        [
            ("PixelFormat", "Mono14"),
            ("CMOSBitDepth", "bit14bit"),
            ("TemperatureLinearMode", "Off"),
            ("NUCMode", "Manual"),
        ],
        35.25,
        values={"PixelFormat": "Mono8"},
    ),
    "flir_a6700": Family(
        {
            "IRFormat": ("TemperatureLinear10mK", "Radiometric"),
            "CorrectionAutoEnabled": True,
            "CorrectionDigitalEnabled": True,
            "DeviceTemperatureSelector": ("Digitizer", "FPA"),
            "DeviceTemperature": -196.0,
            "TriggerMode": ("TriggeredFreeRun", "FreeRun"),
            "FrameSyncSource": ("External", "Internal"),
            "Ready": True,
            "FPACold": True,
            "ActivePreset": Feature(0, "Preset"),
            "PS0IntegrationTime": Feature(1.0, "Exposure"),
            "PS1IntegrationTime": Feature(3.0, "OtherExposure"),
        },
        [
            ("TriggerMode", "FreeRun"),
            ("FrameSyncSource", "Internal"),
            ("IRFormat", "Radiometric"),
            ("CorrectionAutoEnabled", False),
            ("CorrectionDigitalEnabled", False),
            ("DeviceTemperatureSelector", "FPA"),
            ("PS0IntegrationTime", 2),
        ],
        -196.0,
        (47, 64),
        {"PixelFormat": "Mono16", "ExposureUnitUs": 1000.0, "MetadataRows": 1},
    ),
    "flir_a615": Family(
        {"IRFormat": ("TemperatureLinear10mK", "Radiometric"), "NUCMode": ("Automatic", "Off")},
        [("PixelFormat", "Mono16"), ("IRFormat", "Radiometric"), ("NUCMode", "Off")],
        None,
        bits=16,
    ),
    "goldeye": Family(
        {"NUCMode": ("TwoPoint", "Off"), "DPCMode": ("On", "Off"), "BCMode": ("On", "Off")}
        | EXPOSURE,
        [
            ("NUCMode", "Off"),
            ("DPCMode", "Off"),
            ("BCMode", "Off"),
            ("ExposureAuto", "Off"),
            ("ExposureTime", 2000),
        ],
        None,
    ),
    "telops": Family(
        {
            "CalibrationMode": ("NUC", "Raw0", "Raw"),
            "DeviceNotReady": False,
            "BadPixelReplacement": True,
            "DeviceTemperatureSelector": ("Mainboard", "Sensor"),
            "DeviceTemperature": -190.0,
            "ICUPositionSetpoint": ICU,
            "ICUPosition": ICU,
        }
        | EXPOSURE,
        [
            ("CalibrationMode", "Raw"),
            ("BadPixelReplacement", False),
            ("ExposureAuto", "Off"),
            ("DeviceTemperatureSelector", "Sensor"),
            ("ExposureTime", 2000),
        ],
        -190.0,
        (46, 64),
        {"MetadataRows": 2},
    ),
}


def build_family(folder, name, **features):
    return build_producer(folder, FAMILIES[name].features | features, **FAMILIES[name].values)


def shutter_of(camera):
    context = Context("shutter", camera.clock, peers={"camera": camera})
    shutter = CameraShutter(CameraShutterSettings(travel_time="1 ms"), context)
    shutter.connect()
    return shutter


@pytest.mark.parametrize("name", sorted(path.stem for path in PROFILES.glob("*.yaml")))
def test_a_profile_writes_in_order_and_restores_in_reverse(tmp_path, connect, name):
    family, producer = FAMILIES[name], build_family(tmp_path, name)
    original = producer.state()
    camera = connect(producer, f"profile: {name}")
    exposure_us = 1000
    if camera.settings.can_set_integration_time():
        exposure_us = camera.set_integration_time(0.002) * 1e6
    assert producer.writes() == family.writes
    assert (camera.describe().shape, camera.describe().bits) == (family.shape, family.bits)
    assert camera.read_temperature() == family.temperature_c
    np.testing.assert_array_equal(grab(camera, 1)[0][0], producer.scene(exposure_us) + 3)
    camera.close()
    restored = [(feature, original[feature]) for feature, _ in reversed(family.writes)]
    assert producer.writes() == family.writes + restored


def test_sfnc_skips_what_a_camera_lacks(tmp_path, connect):
    producer = build_producer(tmp_path, {"DeviceTemperatureSelector": ("Mainboard", "Fan")})
    assert connect(producer).read_temperature() is None
    assert producer.writes() == []


def test_the_wrong_profile_is_refused(producer, connect):
    with pytest.raises(InstrumentError, match="no feature NUCMode"):
        connect(producer, "profile: goldeye")


@pytest.mark.parametrize("name", ["flir_ax5", "telops"])
def test_the_flag_blocks_the_scene(tmp_path, connect, name):
    camera = connect(build_family(tmp_path, name), f"profile: {name}")
    shutter = shutter_of(camera)
    shutter.move("closed")
    assert np.max(grab(camera, 1)[0]) < 300
    shutter.move("open")
    assert np.min(grab(camera, 1)[0]) > 3000


@pytest.mark.parametrize("keys", ["", "features: {ShutterPosition: Open}"])
def test_restoring_never_opens_a_parked_flag(tmp_path, connect, keys):
    producer = build_family(tmp_path, "flir_ax5")
    camera = connect(producer, f"profile: flir_ax5, {keys}")
    shutter_of(camera).park()
    camera.close()
    assert [v for name, v in producer.writes() if name == "ShutterPosition"] == ["Close"]


def test_a_flag_that_opens_as_a_side_effect_is_closed_again(tmp_path, connect):
    producer = build_family(tmp_path, "flir_ax5")
    camera = connect(producer, "profile: flir_ax5")
    shutter_of(camera).park()
    producer["OpensShutter"] = producer.index("NUCMode")
    camera.clock.request_stop(2, "Ctrl-C")
    camera.close()
    assert (producer["NUCMode"], producer["ShutterPosition"]) == ("Automatic", "Close")


def test_the_flag_goes_back_after_a_power_cycle(tmp_path, connect):
    producer = build_family(tmp_path, "flir_ax5")
    camera = connect(producer, "profile: flir_ax5")
    shutter_of(camera).move("closed")
    camera.close()
    producer["ShutterPosition"] = "Open"
    camera.connect()
    assert producer["ShutterPosition"] == "Close"


def test_a_flag_that_does_not_arrive(tmp_path, connect):
    producer = build_family(tmp_path, "telops", ICUPosition=ICU.value)
    shutter = shutter_of(connect(producer, "profile: telops, timeout: 50 ms"))
    with pytest.raises(InstrumentError, match=r"ICUPosition .* reads back Scene"):
        shutter.move("closed")
    assert shutter.state is None


def test_a_camera_without_a_flag_is_no_shutter(producer, connect):
    with pytest.raises(InstrumentError, match="profile has no `shutter`"):
        shutter_of(connect(producer))


def test_the_flag_of_a_simulated_camera():
    peers = {}
    settings = SimulatedCamera.settings_model()(width=32, height=24)
    camera = SimulatedCamera(settings, Context("camera", VirtualClock(), peers=peers))
    peers["shutter"] = shutter = shutter_of(camera)
    camera.connect()
    lit = np.mean(grab(camera, 1)[0])
    shutter.move("closed")
    assert abs(np.mean(grab(camera, 1)[0]) - lit) > 20


OBJECT = {
    "ObjectEmissivity": 0.949999988,
    "ReflectedTemperature": Feature(293.15, xml="<Unit>K</Unit>"),
}
IR_FORMAT = {"IRFormat": ("Radiometric", "TemperatureLinear10mK", "TemperatureLinear100mK")}
LINEAR = {"TemperatureLinearMode": ("Off", "On"), "TemperatureLinearResolution": ("Low", "High")}


def temperatures(scale, zero="0 K"):
    return f"pixel_values: {{kind: temperature, scale: {scale}, zero: {zero}}}"


@pytest.mark.parametrize(
    ("name", "scale", "expected", "bits"),
    [
        ("flir_ax5", "0.04 K", {"TemperatureLinearResolution": "High", "NUCMode": "Automatic"}, 14),
        ("flir_ax5", "0.4 K", {"TemperatureLinearResolution": "Low"}, 14),
        ("flir_a615", "10 mK", {"IRFormat": "TemperatureLinear10mK", "NUCMode": "Automatic"}, 16),
        ("flir_a615", "0.1 K", {"IRFormat": "TemperatureLinear100mK"}, 16),
        ("flir_a6700", "0.01 K", {"IRFormat": "TemperatureLinear10mK"}, 16),
        ("flir_a6700", "0.1 K", {"CorrectionDigitalEnabled": True}, 16),
    ],
)
def test_a_temperature_mode_is_switched_on_and_back(tmp_path, name, scale, expected, bits):
    producer = build_family(tmp_path, name, **OBJECT, **LINEAR, **IR_FORMAT)
    original, keys = producer.state(), f"profile: {name}, {temperatures(scale)}"
    camera = make_camera(producer.path, keys)
    identity, info, state = camera.connect(), camera.describe(), producer.state()
    camera.close()
    assert expected.items() <= state.items() and info.bits == bits
    assert (state["TemperatureLinearMode"] == "On") == (name == "flir_ax5")
    assert {key: str(value) for key, value in expected.items()}.items() <= info.features.items()
    assert (identity["emissivity"], identity["reflected_temperature"]) == ("0.95", "293.15 K")
    assert "ObjectEmissivity" in info.features
    assert producer.state() == original


def test_raw_counts_have_no_emissivity(tmp_path, connect):
    assert "emissivity" not in connect(build_producer(tmp_path, SFNC | OBJECT)).connect()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (f"flir_ax5, {temperatures('0.01 K')}", "0.01 K from 0 K, but.* 0.04 K from 0 K or"),
        (f"flir_a615, {temperatures('0.01 K', '0 C')}", "from 273.15 K, but"),
        (f"telops, {temperatures('0.01 K')}", "no temperatures on a fixed scale"),
        (
            f"flir_a615, {temperatures('0.01 K')}, features: {{IRFormat: TemperatureLinear100mK}}",
            "IRFormat is set to TemperatureLinear100mK.* need TemperatureLinear10mK",
        ),
    ],
)
def test_a_scale_that_the_camera_would_not_give_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        make_camera("a.cti", f"profile: {keys}")


def test_a_mode_cannot_change_the_scale():
    settings = make_camera("a.cti", f"profile: flir_ax5, {temperatures('0.04 K')}").settings
    with pytest.raises(ValueError, match="TemperatureLinearResolution is set to Low"):
        settings.in_mode({"TemperatureLinearResolution": "Low"})
