# One table over an uncooled camera's own temperature, for use when that is steady.
# Bench: sim-microbolometer. Run the chamber with dry air.
name: uncooled-soaks
frames: 64
source_in_chamber: true    # Or false, if the camera sees the blackbody through a port.
steps:
  - name: soaks
    chamber: {from: -10 C, to: 50 C, step: 10 C}
    settle_camera: true
    blackbody: [20 C, 35 C, 50 C]
    shutter: [open, closed]
  - name: check    # Between the soaks, and on the way back, so that ageing shows too.
    chamber: [45 C, 15 C, -5 C]
    settle_camera: true
    blackbody: [42 C, 26 C]
    shutter: [closed, open]
tables:
  main: {method: temperature_compensated, captures: soaks, shutter: soaks}
radiometry: {captures: soaks}
verify: check
limits:
  correctability: {max: 1}    # The pattern that is left stays under the temporal noise.
  temperature_error: {max: 0.5 K}
  operability: {min: 99.5 %}
