# The twin of l96-envar, with no setting tuned by hand: it finds its inflation and radius as it cycles.
# Expect an analysis RMSE of 0.21.
seed: 1

cycling:
  cycles: 2400
  burn in: 400
  initial error:
    covariance model: SABER
    saber central block:
      saber block name: ID

nature run:
  initial condition:
    date: 1999-09-23T00:00:00Z  # 100 days of spin-up
    analytic init:
      method: perturbed rest

ensemble:
  members: 10
  update:
    name: LETKF  # it takes its radius from B
  inflation:
    multiplicative: adaptive  # and so the innovations tune the radius too

cost function:
  cost type: 3D-Var
  time window:
    begin: 2000-01-01T00:00:00Z
    length: PT6H
  geometry:
    resol: 40
  model:
    name: L95
    f: 8.0
    tstep: PT6H  # 0.05 time units
  analysis variables: [x]
  background error:
    covariance model: SABER
    saber central block:
      saber block name: Ensemble
      localization:
        saber central block:
          saber block name: BUMP_NICAS
          calibration: {}
  observations:
    observers:
    - obs space:
        name: stations
        generate:
          obs_density: 40
          obs_error: 1.0
          obs_frequency: PT6H

variational:
  minimizer:
    algorithm: DRPCG
  iterations:
  - ninner: 30
    gradient norm reduction: 1e-3
