# Figure 7b of Zeng, Chen, Wu, Qiao and Jamalipour, "Delay-aware Multiple Access Design for Intelligent
# Reflecting Surface Aided Uplink Transmission". The swept values are our choice.
version: 1
title: "Figure 7b: the size of the surface"
draws: 20
seed: 0
delay_scale: log
average: median  # without a surface, one deep fade would set the mean

bandwidth: 500 kHz
noise: -80 dBm
elements: 50
base_station_position: [0, 0, 0]
surface_position: [30 m, 0, 5 m]
gain_at_1m: -30 dB  # not stated in the paper
surface_exponent: 2.2
direct_exponent: 3.6

devices:
  - {name: D1, position: [40 m, 0, 0], payload: 20 kbit, max_power: 5 dBm}
  - {name: D2, position: [20 m, 0, 0], payload: 40 kbit, max_power: 5 dBm}

sweep:
  parameter: elements
  values: [10, 20, 40, 60, 80, 100]

curves:
  - {label: "I-HMA, paper", method: paper}
  - {label: "I-HMA, paper, best order", method: paper, order: exhaustive}
  - {label: "I-TDMA", method: paper, protocol: tdma}
  - {label: "I-NOMA, paper", method: paper, protocol: noma}
  - {label: "I-HMA, paper, static", method: paper, surface: static}
  - {label: "I-TDMA, static", method: paper, protocol: tdma, surface: static}
  - {label: "I-HMA, no surface", method: paper, protocol: hma, surface: none}
  - {label: "I-TDMA, no surface", method: paper, protocol: tdma, surface: none}
  - {label: "I-NOMA, no surface", method: paper, protocol: noma, surface: none}
  - {label: "I-HMA, joint", method: joint}
  - {label: "I-HMA, joint, 2-bit", method: joint, phase_bits: 2}
  - {label: "I-HMA, joint, 1-bit", method: joint, phase_bits: 1}
  - {label: "I-NOMA, joint", method: joint, protocol: noma}
  - {label: "I-HMA, joint, static", method: joint, surface: static}
