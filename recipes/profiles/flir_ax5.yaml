# FLIR A35 and A65, which have no integration time to set. It has not met hardware.
# CorrectionMask chooses their on-camera corrections. Its bits are unknown, so it is only recorded.
features:
  PixelFormat: Mono14
  CMOSBitDepth: bit14bit
  TemperatureLinearMode: Off
  NUCMode: Manual # Here this is the shutter's schedule, and it has no Off.
recorded: [CorrectionMask, SensorGainMode]
temperature: {feature: SensorTemperature, unit: C}
housing_temperature: {feature: HousingTemperature, unit: C} # Its unit is assumed.
shutter: {feature: ShutterPosition, open: Open, closed: Close}
temperature_modes:
  - scale: 0.04 K
    features: {PixelFormat: Mono14, TemperatureLinearMode: On, TemperatureLinearResolution: High}
  - scale: 0.4 K
    features: {PixelFormat: Mono14, TemperatureLinearMode: On, TemperatureLinearResolution: Low}
raw_only: [NUCMode]
