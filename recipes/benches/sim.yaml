# A simulated bench with every role: a cooled mid-wave camera, 640×512, 14 bits.
camera: {driver: simulated, model: mwir}
blackbody: {driver: simulated}
shutter: {driver: simulated}
shield: {driver: simulated}
chamber: {driver: simulated}
thermometer: {driver: simulated}
