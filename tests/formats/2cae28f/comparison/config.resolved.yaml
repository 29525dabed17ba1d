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
  checkpoint interval: PT30S
nature run:
  initial condition:
    date: '1999-12-27T00:00:00Z'
    analytic init:
      method: noise
      mean: 3.0
      amplitude: 2.0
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
  background error:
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
variational:
  minimizer:
    algorithm: DRPCG
  iterations:
  - ninner: 40
    gradient norm reduction: 1.0e-10
  step control: true
diagnostics:
  degrees of freedom: 0
comparison:
  grid: {}
  tune: {}
  variants:
    static:
      grid: {}
      tune:
        cost function.background error.saber outer blocks.0.stddev scale factor:
          log: false
          integer: false
          choices:
          - 0.1
          - 0.5
      set: {}
    oi:
      grid: {}
      tune: {}
      set:
        cycling.method: optimal interpolation
        cycling.climate:
          samples: 20
          every: PT6H
          spin up: P1D
  seeds: 1
  search:
    cycles: 6
    finalists: 1
    seeds: 1
    again: false
