"""A made-up camera with an internal flag and triggers, for whole runs."""

from tests.instruments.genicam.producer import SFNC, Feature, build_producer

FLAGGED = {
    "features": {"ExposureAuto": "Off", "GainAuto": "Off"},
    "exposure": {"features": ["ExposureTime"], "unit": "us"},
    "temperature": {"feature": "DeviceTemperature"},
    "shutter": {"feature": "Flag", "open": "Out", "closed": "In"},
}
"""Its profile."""


def build_flagged(folder, **values):
    features = {
        "Flag": Feature(("Out", "In"), "Shutter"),
        "TriggerSelector": Feature(("FrameStart", "AcquisitionStart"), "Selector"),
        "TriggerMode": Feature(("Off", "On"), "Trigger"),
    }
    return build_producer(folder, SFNC | features, **values)
