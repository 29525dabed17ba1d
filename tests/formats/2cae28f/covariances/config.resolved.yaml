# Format version 2, with every key that has an effect.
exact up to: 3000
draws: 200
density ratio: 0.7
seed: 0
plugins: []
2d variables: []
geometry:
  resol: 24
  levels: 1
covariances:
  Gaussian:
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
errors:
  file: ../self-tuned/error-samples.nc
