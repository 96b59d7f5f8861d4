# Straight segments between four temperatures, for a detector whose response bends.
name: multi-point
frames: 32
order: fastest
steps:
  - {name: levels, blackbody: [20 C, 35 C, 45 C, 55 C], integration_time: 1.5 ms}
  - {name: check, blackbody: [25 C, 40 C, 50 C]}
tables:
  main: {method: multi_point, captures: levels}
verify: check
limits:
  nu: {max: 0.1 %}
