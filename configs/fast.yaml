# The quickest: one pass along the motion. For previews, long clips and light noise.
version: 1
stages:
  - tvl1: {backward: invert, iterations: 15}
  - temporal: {radius: 6, step: 2, scales: 3}
