# Any camera that follows the Standard Features Naming Convention. It has not met hardware.
# The standard has no name for on-camera correction: switch that off under the bench's `features`.
optional_features:
  ExposureAuto: Off
  GainAuto: Off
  ExposureMode: Timed
  DeviceTemperatureSelector: Sensor
exposure: {features: [ExposureTime, ExposureTimeAbs], unit: us}
temperature: {feature: DeviceTemperature, unit: C}
