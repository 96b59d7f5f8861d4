# FLIR A6700 family, but not the older SC6700. It has not met hardware.
optional_features:
  TriggerMode: FreeRun # These cameras have no Off.
  FrameSyncSource: Internal
features:
  IRFormat: Radiometric
  CorrectionAutoEnabled: false
  CorrectionDigitalEnabled: false # What this switches off is unverified.
  DeviceTemperatureSelector: FPA
recorded: [ActivePreset]
ready: {Ready: 1, FPACold: 1}
exposure:
  features: [PS0IntegrationTime, PS1IntegrationTime, PS2IntegrationTime, PS3IntegrationTime]
  chosen_by: ActivePreset
  unit: ms
frame_rates: [AcquisitionFrameRate, PS0FrameRate, PS1FrameRate, PS2FrameRate, PS3FrameRate]
temperature: {feature: DeviceTemperature, unit: C}
metadata_rows: 1
bits: 14
temperature_modes:
  - {scale: 0.01 K, features: {PixelFormat: Mono16, IRFormat: TemperatureLinear10mK}}
  - {scale: 0.1 K, features: {PixelFormat: Mono16, IRFormat: TemperatureLinear100mK}}
raw_only: [CorrectionAutoEnabled, CorrectionDigitalEnabled]
