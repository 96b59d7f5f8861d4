# FLIR A35 and A65, which have no integration time to set. It has not met hardware.
# Whether their on-camera NUC can be switched off is unknown.
features:
  PixelFormat: Mono14
  CMOSBitDepth: bit14bit
  TemperatureLinearMode: Off
  NUCMode: Manual # Here this is the shutter's schedule, and it has no Off.
temperature: {feature: SensorTemperature, unit: C}
shutter: {feature: ShutterPosition, open: Open, closed: Close}
