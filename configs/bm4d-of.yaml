# bm4d-of
stages: [tvl1, {search: {group: 16, cover: 10}}, bm4d, {search: {group: 16, cover: 10}}, bm4d, da3d]
