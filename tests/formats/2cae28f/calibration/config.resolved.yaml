# Format version 2, with every key that has an effect.
seed: 0
plugins: []
2d variables: []
geometry:
  cells: 162
  levels: 1
background error:
  covariance model: SABER
  ensemble:
    file: ../draws/randomized.nc
  iterative ensemble loading: false
  saber central block:
    saber block name: Hybrid
    skip inverse: false
    state variables to inverse: []
    components:
    - covariance:
        covariance model: SABER
        iterative ensemble loading: false
        saber central block:
          saber block name: diffusion
          calibration:
            sampling:
              global: false
              distance classes: 24
            diagnostics:
              gaussian approximation: false
              randomization size: 100
          skip inverse: false
          state variables to inverse: []
          vertical units: levels
          method: explicit
        saber outer blocks: []
      weight:
        value: 1.0
    - covariance:
        covariance model: SABER
        iterative ensemble loading: false
        saber central block:
          saber block name: spectral covariance
          calibration: {}
          skip inverse: false
          state variables to inverse: []
        saber outer blocks: []
      weight:
        value: 1.0
    - covariance:
        covariance model: SABER
        iterative ensemble loading: false
        saber central block:
          saber block name: BUMP_NICAS
          calibration:
            sampling:
              global: false
              distance classes: 24
            diagnostics:
              gaussian approximation: false
              randomization size: 100
          skip inverse: false
          state variables to inverse: []
          resolution: 8.0
          anisotropy: {}
        saber outer blocks: []
      weight:
        value: 1.0
  saber outer blocks: []
dirac:
  lon:
  - 10.0
  lat:
  - 40.0
  level:
  - 1
  variable:
  - h
operators application: []
