# How wrong are a camera's temperatures? Its readings against a certified blackbody, each with its
# uncertainty. `station certificate` prints the result. Bench: sim-radiometric
name: indication
frames: 32
settle: {timeout: 1 h}
steps:
  - {name: points, blackbody: [20 C, 35 C, 50 C, 80 C, 120 C, 150 C]}
  # The return shows how well the camera repeats a reading.
  - {name: points, blackbody: 20 C}
indication: {captures: points}
decision: guarded
limits:
  indication_error: {max: 2 K, or: 2 %}
  netd: {max: 80 mK, captures: {blackbody: 35 C}}
