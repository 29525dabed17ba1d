# Format version 2, with every key that has an effect.
seed: 0
plugins: []
geometry:
  resol: 12
  levels: 1
model:
  name: L95
  f: 8.0
  tstep: PT6H
initial condition:
  date: '2000-01-01T00:00:00Z'
  filename: ../analysis/background.nc
forecast length: PT6H
members: 4
include control: false
background error:
  covariance model: SABER
  iterative ensemble loading: false
  saber central block:
    saber block name: spectral correlation
    skip inverse: false
    state variables to inverse: []
    length scale: 0.8
  saber outer blocks:
  - saber block name: StdDev
    skip inverse: false
    state variables to inverse: []
    stddev scale factor: 0.5
