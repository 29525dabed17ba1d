# Format version 2, with every key that has an effect.
seed: 1
plugins: []
cycling:
  cycles: 6
  burn in: 1
  method: optimal interpolation
  climate:
    samples: 20
    every: PT6H
    spin up: P1D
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
    length: P1D
    every: 4
  checkpoint interval: PT30S
nature run:
  initial condition:
    date: '1999-12-27T00:00:00Z'
    analytic init:
      method: noise
      mean: 3.0
      amplitude: 2.0
  geometry:
    resol: 12
    levels: 1
  model:
    name: L95
    f: 8.0
    tstep: PT6H
  unresolved scales: true
cost function:
  cost type: 3D-Var
  time window:
    begin: '2000-01-01T00:00:00Z'
    length: PT6H
  geometry:
    resol: 12
    levels: 1
  model:
    name: L95
    f: 8.0
    tstep: PT6H
  trajectory memory: 1000000000.0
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
        random amplitude: 1.0
        zero-mean perturbations: false
      obs filters: []
      true bias: []
      monitoring only: false
    obs perturbations: false
  constraints: []
diagnostics:
  degrees of freedom: 0
