# The default: a pass along the motion guides VNLB on small groups.
version: 1
stages:
  - tvl1: {backward: invert}
  - temporal: {radius: 5, step: 2, scales: 3}
  # A narrow window is enough, since it follows the flow and matches on a clean estimate.
  - search: {patch: [8, 8, 2], window: [16, 8, 11], group: 32, step: 7, cover: 2}
  - vnlb
