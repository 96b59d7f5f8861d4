# A simulated uncooled camera, 384×288, whose counts follow its own temperature.
camera: {driver: simulated, model: microbolometer}
blackbody: {driver: simulated}
shutter: {driver: simulated}
shield: {driver: simulated}
chamber: {driver: simulated}
