# best
stages: [{tvl1: {backward: invert}}, {temporal: {step: 2, scales: 3}}, {temporal: {tile: 12, scales: 3}}]
