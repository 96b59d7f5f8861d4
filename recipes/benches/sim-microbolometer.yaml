# A simulated uncooled camera, 384×288, whose offsets drift with time and ambient temperature.
camera: {driver: simulated, model: microbolometer}
blackbody: {driver: simulated}
shutter: {driver: simulated}
shield: {driver: simulated}
chamber: {driver: simulated}
