# FLIR A6700 family. It has not met hardware.
features:
  IRFormat: Radiometric
  CorrectionAutoEnabled: false
  CorrectionDigitalEnabled: false # What this switches off is unverified.
  DeviceTemperatureSelector: FPA
exposure: {features: [PS0IntegrationTime], unit: ms}
temperature: {feature: DeviceTemperature, unit: C}
metadata_rows: 1
# A camera that does not shift its counts is refused at the first frame. For one of those, copy
# this file, remove this key, and give the bench's camera `bits: 14`.
bit_shift: 2
