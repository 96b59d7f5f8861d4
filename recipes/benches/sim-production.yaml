# A simulated production bench: four cameras on a stage, three blackbodies, a wheel and three modes.
cameras:
  A: &camera {driver: simulated, model: mwir, stage_position: 0 mm, shutter: {driver: simulated}}
  B: {<<: *camera, stage_position: 60 mm}
  C: {<<: *camera, stage_position: 120 mm}
  D: {<<: *camera, stage_position: 180 mm}
blackbodies:
  cool: {driver: simulated, stage_position: 200 mm, limits: [5 C, 40 C], emissivity: 0.98}
  mid: {driver: simulated, stage_position: 450 mm, limits: [15 C, 70 C], emissivity: 0.97}
  warm: {driver: simulated, stage_position: 700 mm, limits: [20 C, 150 C], emissivity: 0.96}
stage: {driver: simulated, limits: [0 mm, 750 mm]}
wheel: {driver: simulated, travel_time: 0.5 s, filters: {60 deg: 10 %}}
chamber: {driver: simulated}
thermometer: {driver: simulated}
modes:
  high-gain: {}
  low-gain: {features: {sensitivity: 1050, electrons_per_count: 1200}}
  nd1: {wheel: 60 deg}
