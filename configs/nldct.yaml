# nldct
stages: [tvl1, {search: {group: 60, cover: 10}}, nldct, {search: {group: 60, cover: 10}}, nldct, da3d]
