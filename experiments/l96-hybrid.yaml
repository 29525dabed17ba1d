# Cycled hybrid 3D-Var on Lorenz-96, with a static B and an ensemble of only 5 members.
# All 40 variables are observed every 6 hours with unit error. Expect an analysis RMSE of 0.26.
# The ensemble alone does as well, if it has more inflation and a shorter radius: see l96-compare-b.
# For a hybrid that does better than its ensemble, see l96-compare-b-imperfect.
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
  members: 5
  update:
    name: LETKF
    support radius: 10  # grid points
  inflation:
    multiplicative: 1.045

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
      saber block name: Hybrid
      components:
      - covariance:
          saber central block:
            saber block name: ID
          saber outer blocks:
          - saber block name: StdDev
            stddev scale factor: 0.5
        weight:
          value: 0.1
      - covariance:
          saber central block:
            saber block name: Ensemble
            localization:
              saber central block:
                saber block name: spectral correlation
                support radius: 14  # grid points
        weight:
          value: 0.9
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
