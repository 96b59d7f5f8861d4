# Allied Vision Goldeye. It has not met hardware.
# Its temperature features are unverified, so none is read.
features:
  NUCMode: Off # Here this is the correction itself.
  DPCMode: Off
  BCMode: Off
  ExposureAuto: Off
recorded: [SensorGain, LUTEnable]
exposure: {features: [ExposureTime], unit: us}
temperature_modes: []
