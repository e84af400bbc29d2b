# The default: a pass along the motion guides VNLB on small groups.
version: 1
stages:
  - tvl1: {backward: invert, iterations: 30}
  - temporal: {radius: 5, step: 3, scales: 3, occlusion: 12}
  # A narrow window is enough, since it follows the flow and matches on a clean estimate.
  - search: {patch: [8, 8, 2], window: [16, 8, 9], group: 28, step: 8, cover: 2}
  - vnlb: {beta: 1.3, threshold: 0.5, flat: 0.3}
