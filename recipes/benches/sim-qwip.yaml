# A simulated QWIP camera, 640×512, which integrates for about 16 ms.
camera: {driver: simulated, model: qwip}
blackbody: {driver: simulated}
shutter: {driver: simulated}
shield: {driver: simulated}
chamber: {driver: simulated}
