# For scanned film and tape: repairs flicker, scratches and dirt, then denoises as the default does.
version: 1
stages:
  - deflicker # First, since flicker misleads the flow.
  - descratch
  - despot
  - tvl1: {backward: invert, iterations: 30}
  - temporal: {frames: 5, step: 3, scales: 3, occlusion: 12}
  # A narrow window is enough, since it follows the flow and matches on a clean estimate.
  - search: {patch: [8, 8, 2], window: [16, 8, 9], group: 36, step: 8, cover: 2}
  - vnlb: {beta: 1.4, threshold: 0.5, flat: 0.3}
