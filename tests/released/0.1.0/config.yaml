version: 1
stages:
- tvl1: {shrink: 2, backward: solve, fidelity: null, warps: 2, iterations: 25}
- dis: {shrink: 2, backward: solve}
- search:
    patch: [10, 10, 2]
    window: [27, 27, 13]
    group: 60
    step: null
    threshold: null
    cover: 0
    per_frame: null
    shape: follow
    colour: false
- vnlb: {beta: 1.0, threshold: null, rank: 39, flat: 0.0}
- nldct: {beta: 1.0}
- bm4d: {beta: 1.0, threshold: 2.7}
- temporal: {frames: 6, tile: 16, step: 4, scales: 2, beta: 1.0, occlusion: 8.0}
- blend:
    weights: [1.0, 1.0]
- da3d: {frames: 4, sigma_s: 14.0, gamma_r: null, gamma_f: 0.8, regression: true, sigma_sr: 20.0, gamma_rr: 7.0, tau: null, eta: 10.0, doubt: null}
- ddf: {radius: 15, sigma_s: 7.0, gamma_r: 0.7, gamma_f: 2.3}
- deblock: {radius: 15, sigma_s: 7.0, gamma_r: 1.7, gamma_f: 1.1, colour_gamma_r: 2.8, colour_gamma_f: 4.2}
- ddid:
    radius: 15
    sigma_s: 7.0
    iterations: 3
    gamma_r: [100.0, 8.7, 0.7]
    gamma_f: [4.0, 0.4, 0.8]
- ddid2: {iterations: 8, sigma_s: 13.0, gamma_r: 5.3, gamma_f: 13.0, log_alpha: 15.0}
- yaroslavsky: {radius: 10, bandwidth: null, order: 0}
- nlm: {radius: 7, patch_radius: 2, frames: 0, bandwidth: null}
- box: {radius: 3}
- wavelet: {threshold: 3.5, scales: 4}
