# The bench `sim` with an uneven blackbody, whose plate has cool edges, a tilt and spots.
camera: {driver: simulated, model: mwir}
blackbody: {driver: simulated, plate: {}}
