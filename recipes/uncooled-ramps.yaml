# One table over an uncooled camera's own temperature, which holds while it warms and cools.
# Bench: sim-microbolometer. Run the chamber with dry air.
name: uncooled-ramps
frames: 64
source_in_chamber: true    # Or false, if the camera sees the blackbody through a port.
steps:
  - name: ramps
    chamber: -10 C
    settle_camera: true
    blackbody: [50 C, 35 C, 20 C]
    shutter: [open, closed]
  - name: ramps    # At each chamber temperature, the blackbody takes the next of its values.
    chamber: {from: -8 C, to: 50 C, step: 2 C}
    pace: 0.5 K/min
    blackbody: [35 C, 50 C, 35 C, 20 C]
    shutter: [open, closed]
  - name: ramps
    settle_camera: true
    blackbody: [50 C, 35 C, 20 C]
    shutter: [open, closed]
  - name: ramps
    chamber: {from: 48 C, to: -10 C, step: 2 C}
    pace: 0.5 K/min
    blackbody: [35 C, 50 C, 35 C, 20 C]
    shutter: [open, closed]
  - name: check    # While the camera warms, and then when it is steady.
    chamber: [-3 C, 11 C, 25 C, 39 C]
    pace: 0.5 K/min
    blackbody: [26 C, 42 C]
    shutter: [closed, open]
  - {name: check, settle_camera: true, blackbody: 30 C, shutter: [closed, open]}
tables:
  main: {method: temperature_compensated, captures: ramps, housing: true, shutter: ramps}
radiometry: {captures: ramps}
verify: check
limits:
  correctability: {max: 1}    # The pattern that is left stays under the temporal noise.
  temperature_error: {max: 0.5 K}
  operability: {min: 99.5 %}
