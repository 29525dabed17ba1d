# Format version 2, with every key that has an effect.
seed: 0
plugins: []
2d variables: []
geometry:
  resol: 12
  levels: 1
background error:
  covariance model: SABER
  ensemble:
    file: ../weak/error-samples.nc
  iterative ensemble loading: false
  saber central block:
    saber block name: climatological
    calibration:
      shrinkage: auto
    skip inverse: false
    state variables to inverse: []
    stddev scale factor: 1.0
  saber outer blocks: []
operators application:
- input:
    date: '2000-01-01T00:00:00Z'
    filename: ../adjoint/sensitivity.nc
  operator: covariance
