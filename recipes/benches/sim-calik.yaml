# Simulated, for the recipe paper-calik: stopped down, so that 7 ms at 60 C stays in range.
camera: {driver: simulated, model: mwir, sensitivity: 420, gain_spread: 5.5 %}
blackbody: {driver: simulated, emissivity: 0.97}
