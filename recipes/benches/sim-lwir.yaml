# A simulated cooled long-wave camera, 320×256, under a sky with a point target.
camera: {driver: simulated, model: lwir}
blackbody: {driver: simulated}
shutter: {driver: simulated}
shield: {driver: simulated}
chamber: {driver: simulated}
