# For a camera with an internal shutter, such as the bench sim-microbolometer: the shutter keeps
# the offsets fresh, and the table takes out the shading that the shutter cannot see.
name: shutter-referenced
frames: 64
steps:
  - {name: cold, blackbody: 20 C, shutter: [closed, open]}
  - {name: hot, blackbody: 40 C}
  - {name: check, wait: 10 min, blackbody: [35 C, 25 C], shutter: [closed, open]}
tables:
  main:
    method: shutter_referenced
    low: {step: cold, shutter: open}
    high: hot
    shutter: {step: cold, shutter: closed}
verify: check
limits:
  nu: {max: 0.15 %}
