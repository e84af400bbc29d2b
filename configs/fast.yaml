# The quickest: one pass along the motion. For previews, long clips and light noise.
version: 1
stages:
  - tvl1: {backward: invert, warps: 1, iterations: 15}
  - temporal: {radius: 4, step: 4, scales: 3}
