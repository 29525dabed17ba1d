# Static, ensemble, hybrid and self-tuned B on Lorenz-96, with 5, 10 and 20 members.
# Expect 0.40 for the static B and 0.22 to 0.27 for the rest, with the self-tuned B first from 10
# members on. The others keep the radius, and all keep the inflation, that 5 members need.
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
    multiplicative: 1.04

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
  background error: &static
    covariance model: SABER
    saber central block:
      saber block name: ID
    saber outer blocks:
    - saber block name: StdDev
      stddev scale factor: 0.5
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

_localized: &localized
  saber central block:
    saber block name: Ensemble
    localization:
      saber central block:
        saber block name: spectral correlation
        support radius: 10  # grid points; about the widest that 5 members bear

comparison:
  seeds: 3
  variants:
    static:
      set:
        ensemble: null
    ensemble:
      grid: &sizes
        ensemble.members: [5, 10, 20]
      set:
        cost function.background error: *localized
    hybrid:
      grid: *sizes
      set:
        cost function.background error:
          saber central block:
            saber block name: Hybrid
            components:
            - {covariance: *static, weight: 0.1}
            - {covariance: *localized, weight: 0.9}
    self-tuned:
      grid: *sizes
      set:
        cost function.background error:
          saber central block:
            saber block name: Hybrid
            calibration: {}
            components:
            - covariance: *static
            - covariance:
                saber central block:
                  saber block name: Ensemble
                  localization:
                    saber central block:
                      saber block name: BUMP_NICAS
                      calibration: {}
