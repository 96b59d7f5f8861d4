# A simulated camera that gives temperatures, 384×288, before a grey plate with a certificate.
room: {temperature: 23 C}
camera: {driver: simulated, model: radiometric, reading: {offset: 0.3 K, gain: -1 %}}
blackbody: {driver: simulated, limits: [0 C, 150 C], emissivity: 0.97, certificate: {number: SIMULATED-1, uncertainty: 0.1 K}, tolerances: {emissivity: 0.005, drift: 0.05 K, uniformity: 0.1 K, room: 2 K, size_of_source: 0.002}}
