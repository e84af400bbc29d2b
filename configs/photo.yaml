# The cleanest result for one still; on video it is slow and ignores the other frames.
# Groups of patches do best on repeated texture and DDID2 on smooth shading, so their mean beats both.
version: 1
stages:
  - search: {patch: [6, 6, 1], window: [32, 32, 1], group: 90, step: 3}
  - vnlb: {threshold: 0.7}
  - search: {patch: [6, 6, 1], window: [32, 32, 1], group: 60, step: 3}
  - vnlb: {threshold: 0.1}
  - ddid2
  - blend
