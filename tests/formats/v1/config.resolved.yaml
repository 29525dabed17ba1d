seed: 1
plugins: []
cycling:
  cycles: 6
  burn in: 2
  analysis time: end
  initial error:
    covariance model: SABER
    iterative ensemble loading: false
    saber central block:
      saber block name: ID
      skip inverse: false
      state variables to inverse: []
    saber outer blocks: []
  training:
    members: 10
    lead: PT6H
  free run: true
  forecasts:
    length: PT12H
    every: 1
  checkpoint interval: PT30S
nature run:
  initial condition:
    date: '1999-09-23T00:00:00Z'
    analytic init:
      method: perturbed rest
      amplitude: 0.1
ensemble:
  members: 5
  update:
    name: LETKF
    support radius: 10.0
  inflation:
    rtpp: 0.0
    rtps: 0.0
    multiplicative: 1.045
    additive: 0.0
cost function:
  cost type: 3D-Var
  time window:
    begin: '2000-01-01T00:00:00Z'
    length: PT6H
  geometry:
    resol: 40
    levels: 1
  model:
    name: L95
    f: 8.0
    tstep: PT6H
  trajectory memory: 1000000000.0
  analysis variables:
  - x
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
          saber outer blocks:
          - saber block name: StdDev
            calibration:
              variance:
                objective filtering: true
              diagnostics:
                gaussian approximation: false
            skip inverse: false
            state variables to inverse: []
            stddev scale factor: 1.0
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
          obs_density: 40
          obs_error: 1.0
          obs_frequency: PT6H
        obs perturbations seed: 0
      obs operator:
        name: Identity
        model variables: {}
      obs error:
        covariance model: diagonal
        random amplitude: 1.0
        zero-mean perturbations: false
      obs filters: []
      obs bias:
        variational bc:
          predictors:
          - name: constant
        output file: bias.nc
        bc by record: false
      true bias: []
      monitoring only: false
    obs perturbations: false
  constraints: []
variational:
  minimizer:
    algorithm: DRPCG
  iterations:
  - ninner: 30
    gradient norm reduction: 0.001
diagnostics:
  degrees of freedom: 0
