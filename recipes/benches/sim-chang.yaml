# Simulated, for the recipe paper-chang: that paper's room, blackbody and shield.
camera: {driver: simulated, model: mwir}
blackbody: {driver: simulated, emissivity: 0.97}
shield: {driver: simulated, shape: spherical}
chamber: {driver: simulated, park: 24.3 C}
room: {temperature: 24.3 C}
