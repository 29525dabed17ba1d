# Format version 2, with every key that has an effect.
seed: 0
plugins: []
2d variables: []
geometry:
  cells: 162
  levels: 1
background error:
  covariance model: SABER
  variables:
  - h
  iterative ensemble loading: false
  saber central block:
    saber block name: diffusion
    skip inverse: false
    state variables to inverse: []
    length scale:
      value: 2500000.0
    vertical units: levels
    method: explicit
  saber outer blocks: []
randomization:
  members: 12
operators application: []
