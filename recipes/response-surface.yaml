# One table for 15 to 55 C and 0.5 to 3.5 ms. The hot, long corner saturates, and is left out.
name: response-surface
frames: 64
order: fastest
steps:
  - name: grid
    blackbody: [15 C, 30 C, 42 C, 55 C]
    integration_time: [0.5 ms, 1.5 ms, 2.5 ms, 3.5 ms]
  - name: check
    blackbody: [15 C, 22 C, 36 C, 48 C, 55 C]
    integration_time: [0.7 ms, 1.2 ms, 2 ms, 3.2 ms]
tables:
  main: {method: response_surface, captures: grid}
verify: check
limits:
  correctability: {max: 0.25}
