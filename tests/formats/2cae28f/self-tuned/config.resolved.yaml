# Format version 2, with every key that has an effect.
seed: 1
plugins: []
cycling:
  cycles: 6
  burn in: 1
  method: variational
  analysis time: end
  initial error:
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
  free run: false
  forecasts:
    length: PT12H
    every: 1
  nmc:
    long: PT12H
    short: PT6H
    every: 1
  checkpoint interval: PT30S
nature run:
  initial condition:
    date: '1999-12-27T00:00:00Z'
    analytic init:
      method: noise
      mean: 3.0
      amplitude: 2.0
  unresolved scales: true
ensemble:
  members: 6
  update:
    name: LETKF
    rotate: false
  inflation:
    rtpp: 0.0
    rtps: 0.0
    multiplicative: adaptive
    additive: 0.0
  time lagged:
    weight: 1.0
    rescale: true
    cycles: 1
cost function:
  cost type: 3D-Var
  time window:
    begin: '2000-01-01T00:00:00Z'
    length: PT6H
  geometry:
    resol: 24
    levels: 1
  model:
    name: L95
    f: 8.0
    tstep: PT6H
  trajectory memory: 1000000000.0
  background error:
    covariance model: SABER
    iterative ensemble loading: false
    saber central block:
      saber block name: Hybrid
      calibration: {}
      skip inverse: false
      state variables to inverse: []
      components:
      - covariance:
          covariance model: SABER
          iterative ensemble loading: false
          saber central block:
            saber block name: ID
            skip inverse: false
            state variables to inverse: []
          saber outer blocks:
          - saber block name: StdDev
            skip inverse: false
            state variables to inverse: []
            stddev scale factor: 0.4
      - covariance:
          covariance model: SABER
          iterative ensemble loading: false
          saber central block:
            saber block name: Ensemble
            skip inverse: false
            state variables to inverse: []
            localization:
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
              saber outer blocks: []
            multivariate strategy: duplicated
            inflation value: 1.0
          saber outer blocks: []
    saber outer blocks: []
  observations:
    observers:
    - obs space:
        name: stations
        generate:
          network: ring
          obs_density: 12
          obs_error: 0.5
          obs_frequency: PT6H
        obs perturbations seed: 0
      obs operator:
        name: Identity
        model variables: {}
      obs error:
        covariance model: diagonal
        robust:
          norm: huber
        random amplitude: 1.0
        zero-mean perturbations: false
      obs filters: []
      true bias: []
      desroziers:
        covariance model: spatial covariances
      monitoring only: false
    obs perturbations: false
  constraints: []
variational:
  minimizer:
    algorithm: DRPCG
  iterations:
  - ninner: 40
    gradient norm reduction: 1.0e-10
  step control: true
diagnostics:
  degrees of freedom: 1
  impact:
    lead: PT12H
