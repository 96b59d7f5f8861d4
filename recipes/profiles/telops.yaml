# Telops cameras, with names as their firmware's headers spell them. It has not met hardware.
features:
  CalibrationMode: [Raw, Raw0] # A camera that holds a calibration withdraws Raw0.
  BadPixelReplacement: false
  ExposureAuto: Off
  DeviceTemperatureSelector: Sensor
ready: {DeviceNotReady: 0}
exposure: {features: [ExposureTime], unit: us}
temperature: {feature: DeviceTemperature, unit: C}
shutter:
  feature: ICUPositionSetpoint
  position: ICUPosition
  open: Scene
  closed: InternalCalibrationUnit
metadata_rows: 2
temperature_modes: [] # Its mode RT has the scale in each frame's header, where it may change.
