# The acceptance sheet of a cooled camera: NETD and responsivity at every operating point, 3D noise
# before and after correction, photon transfer, PRNU, and the pixels. `station certificate` prints it.
name: data-sheet
frames: 64
order: fastest
steps:
  - {name: grid, blackbody: [20 C, 30 C, 40 C, 50 C], integration_time: [1 ms, 0.5 ms, 1.5 ms]}
  - {name: check, blackbody: [25 C, 35 C, 45 C], integration_time: 1 ms}
  # The sweep runs from nearly empty wells to well past full ones.
  - name: sweep
    blackbody: 30 C
    frames: 16
    integration_time: [20 us, 100 us, {from: 0.25 ms, to: 3.75 ms, step: 0.5 ms}, {from: 4.5 ms, to: 9 ms, step: 1.5 ms}]
  # The run ends on its first level, which shows any drift.
  - {name: check, blackbody: 20 C, integration_time: 1 ms}
response:
  low: {step: grid, blackbody: 20 C, integration_time: 1 ms}
  high: {step: grid, blackbody: 40 C, integration_time: 1 ms}
tables:
  main: {method: polynomial, degree: 2, captures: {step: grid, integration_time: 1 ms}}
verify: check
uniformity:
  dark: {step: sweep, integration_time: 20 us}
  bright: {step: grid, blackbody: 40 C, integration_time: 1 ms}
photon_transfer: {captures: sweep}
limits:
  netd:
    - {max: 30 mK, captures: {step: grid, blackbody: 30 C, integration_time: [1 ms, 1.5 ms]}}
    - {max: 60 mK, captures: grid}
  responsivity: {min: 80 DN/K, captures: {step: grid, blackbody: 30 C, integration_time: 1 ms}}
  residual_temperature: {max: 30 mK}
  corrected_noise_vh: {max: 20 mK}
  corrected_noise_tvh: {max: 40 mK}
  read_noise: {max: 1200 e}
  linearity_error: {max: 2 %}
  prnu: {max: 6 %}
  operability: {min: 99.5 %}
  largest_cluster: {max: 9}
