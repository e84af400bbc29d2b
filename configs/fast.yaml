# The quickest: one pass along the motion. For previews, long clips and light noise.
version: 1
stages:
  - tvl1: {backward: invert, iterations: 10}
  - temporal: {radius: 5, step: 3, scales: 3}
