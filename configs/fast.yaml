# fast
stages: [{tvl1: {backward: invert}}, {temporal: {step: 2, scales: 3}}]
