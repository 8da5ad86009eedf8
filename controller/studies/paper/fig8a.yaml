# Figure 8a of Zeng, Chen, Wu, Qiao and Jamalipour, "Delay-aware Multiple Access Design for Intelligent
# Reflecting Surface Aided Uplink Transmission". With no sweep, it shows when each device finishes.
version: 1
title: "Figure 8a: the order of ten devices, power limits"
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
  - {name: D1, position: [50 m, 0, 0], payload: 100 kbit, max_power: 10 dBm}
  - {name: D2, position: [45 m, 0, 0], payload: 90 kbit, max_power: 10 dBm}
  - {name: D3, position: [40 m, 0, 0], payload: 80 kbit, max_power: 10 dBm}
  - {name: D4, position: [35 m, 0, 0], payload: 70 kbit, max_power: 10 dBm}
  - {name: D5, position: [30 m, 0, 0], payload: 60 kbit, max_power: 10 dBm}
  - {name: D6, position: [25 m, 0, 0], payload: 50 kbit, max_power: 10 dBm}
  - {name: D7, position: [20 m, 0, 0], payload: 40 kbit, max_power: 10 dBm}
  - {name: D8, position: [15 m, 0, 0], payload: 30 kbit, max_power: 10 dBm}
  - {name: D9, position: [10 m, 0, 0], payload: 20 kbit, max_power: 10 dBm}
  - {name: D10, position: [5 m, 0, 0], payload: 10 kbit, max_power: 10 dBm}

curves:
  - {label: "I-HMA, paper, SNR order", method: paper, order: snr}
  - {label: "I-HMA, paper, descending", method: paper, order: descending}
  - {label: "I-HMA, paper, random 1", method: paper, order: random, seed: 1}
  - {label: "I-HMA, paper, random 2", method: paper, order: random, seed: 2}
  - {label: "I-TDMA, SNR order", method: paper, protocol: tdma, order: snr}
  - {label: "I-TDMA, descending", method: paper, protocol: tdma, order: descending}
  - {label: "I-TDMA, random 1", method: paper, protocol: tdma, order: random, seed: 1}
  - {label: "I-TDMA, random 2", method: paper, protocol: tdma, order: random, seed: 2}
  - {label: "I-HMA, joint", method: joint}
  - {label: "I-HMA, joint, 2-bit", method: joint, phase_bits: 2}
  - {label: "I-HMA, joint, 1-bit", method: joint, phase_bits: 1}
