# An uncooled camera's offsets over its own temperature, from a lens cap. It needs no blackbody,
# and so calibrates neither the gain nor °C. Bench: sim-microbolometer. Use dry air.
name: uncooled-lens-cap
frames: 64
steps:
  - name: soaks    # Up and then down, so that lag and ageing are not taken for temperature.
    source: lens_cap
    chamber: [-10 C, 10 C, 30 C, 50 C, 40 C, 20 C, 0 C]
    settle_camera: true
  - {name: check, chamber: [-5 C, 15 C, 45 C], settle_camera: true}
tables:
  main: {method: temperature_compensated, captures: soaks}
verify: check
limits:
  correctability: {max: 1}    # The pattern that is left on the cap stays under the temporal noise.
