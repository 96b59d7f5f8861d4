# Simulated, for the recipe paper-chen: an offset pattern of 0.5 % of the range appears after an hour.
camera: {driver: simulated, model: mwir, width: 256, height: 256, drift: {bias_step: 72 DN}}
blackbody: {driver: simulated}
