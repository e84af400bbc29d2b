# The cleanest: VNLB and the temporal filter take turns, and each guides the other.
version: 1
stages:
  - tvl1: {iterations: 40}
  - search: {patch: [10, 10, 2], window: [16, 16, 13], group: 100, cover: 4}
  - vnlb
  - tvl1: {shrink: 1, backward: invert} # Again, finer, now that there is an estimate to find it on.
  - temporal: {radius: 7, tile: 12, scales: 3}
  - blend
  - search: {patch: [8, 8, 2], window: [16, 16, 15], group: 48, step: 4, cover: 6}
  - vnlb: {beta: 1.2, threshold: 0.5, flat: 0.1}
