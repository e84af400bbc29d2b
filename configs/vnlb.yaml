# vnlb
stages: [tvl1, {search: {group: 150, cover: 10}}, vnlb, {search: {group: 60, cover: 10}}, vnlb, da3d]
