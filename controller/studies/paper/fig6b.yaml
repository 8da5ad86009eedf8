# Figure 6b of Zeng, Chen, Wu, Qiao and Jamalipour, "Delay-aware Multiple Access Design for Intelligent
# Reflecting Surface Aided Uplink Transmission". The swept values are our choice.
version: 1
title: "Figure 6b: energy limits, symmetric devices"
draws: 20
seed: 0
delay_scale: linear

bandwidth: 500 kHz
noise: -80 dBm
elements: 50
base_station_position: [0, 0, 0]
surface_position: [30 m, 0, 5 m]
gain_at_1m: -30 dB  # not stated in the paper
surface_exponent: 2.2
direct_exponent: 3.6

devices:
  - {name: D1, position: [30 m, 2 m, 0], payload: 2000 kbit, energy: 0.1 J}
  - {name: D2, position: [30 m, -2 m, 0], payload: 200 kbit, energy: 0.1 J}

sweep:
  parameter: energy
  device: D2
  values: [0.02 J, 0.05 J, 0.1 J, 0.2 J, 0.5 J, 1 J, 2 J, 5 J]
  scale: log
  thresholds: true

curves:
  - {label: "I-HMA, paper", method: paper}
  - {label: "I-HMA, paper, best order", method: paper, order: exhaustive}
  - {label: "I-TDMA", method: paper, protocol: tdma}
  - {label: "I-NOMA, paper", method: paper, protocol: noma}
  - {label: "I-HMA, joint", method: joint}
  - {label: "I-HMA, joint, 2-bit", method: joint, phase_bits: 2}
  - {label: "I-HMA, joint, 1-bit", method: joint, phase_bits: 1}
  - {label: "I-NOMA, joint", method: joint, protocol: noma}
