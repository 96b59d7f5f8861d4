# A two-point table that is free of the blackbody's own unevenness. Bench: sim-uneven.
# The station asks you to move the blackbody between views. Keep it out of focus, filling the view.
name: source-map
frames: 32
steps:
  - {name: cold, blackbody: 20 C, integration_time: 1.5 ms}
  - name: views
    blackbody: 40 C
    shift:    # Down and to the right. A rough move is enough, since the frames show the rest.
      [home, [0 %, -10 %], [-8 %, 5 %], [12 %, 8 %], [-5 %, -7 %],
       home, [0 %, 12 %], [10 %, -5 %], [-12 %, 0 %], [5 %, 5 %]]
  - {name: views, turn: 180 deg}    # Only a turn tells a slope of the source from a drift.
  - {name: views}
  - {name: check, blackbody: [30 C, 20 C]}
source_map: {captures: views}
tables:
  main: {method: two_point, low: cold, high: views}
verify: check
limits:
  residual_temperature: {max: 30 mK}
  operability: {min: 99.5 %}
