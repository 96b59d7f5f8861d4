# FLIR A315, A615, A655sc and A700, which have no integration time to set. It has not met hardware.
# The names come from users' scripts. None was found for a temperature or for the flag.
optional_features:
  PixelFormat: Mono16
features:
  IRFormat: Radiometric
  NUCMode: Off
temperature_modes:
  - {scale: 0.01 K, features: {PixelFormat: Mono16, IRFormat: TemperatureLinear10mK}}
  - {scale: 0.1 K, features: {PixelFormat: Mono16, IRFormat: TemperatureLinear100mK}}
raw_only: [NUCMode]
