# Cycled hybrid 3D-Var on shallow water, with a calibrated static B and 24 members.
# Expect analysis errors of about 2.1 m in h and 0.22 m/s in the wind.
seed: 1

cycling:
  cycles: 80
  burn in: 40
  initial error:  # smooth and balanced; it perturbs the first background and the training runs
    covariance model: SABER
    saber central block:
      saber block name: BUMP_NICAS
      horizontal radius: 3000.0e3  # support radius, m
    saber outer blocks:
    - saber block name: StdDev
      standard deviations: {stream_function: 1.5e6, velocity_potential: 1.0e5, h: 2.0}
    - saber block name: GeostrophicBalance
    - saber block name: BUMP_PsiChiToUV
  training:
    members: 10
    sub-ensembles: 4
    lead: P1D

nature run:
  initial condition:
    date: 1999-12-12T00:00:00Z  # 20 days of spin-up
    analytic init:
      method: perturbed jets

ensemble:
  members: 24
  update:
    name: LETKF  # it takes its radius from B
  inflation:
    rtps: 0.45

cost function:
  cost type: 3D-Var
  time window:
    begin: 2000-01-01T00:00:00Z
    length: PT6H
  geometry:
    cells: 2562
  model:
    name: ShallowWater
    mountains:
    - {lat: 35, lon: 90, height: 1500}
    - {lat: -35, lon: -70, height: 1500}
    hyperdiffusion time: P4D
    relaxation:
      time: P6D
  background error:
    covariance model: SABER
    saber central block:
      saber block name: Hybrid
      components:
      - weight: 0.1
        covariance:
          saber central block:
            saber block name: BUMP_NICAS
            calibration: {}
          saber outer blocks:
          - saber block name: BUMP_StdDev
            stddev scale factor: 0.4  # the training errors are larger than those of a settled cycle
            calibration: {}
          - saber block name: BUMP_VerticalBalance
            calibration: {}
          - saber block name: BUMP_PsiChiToUV
            inverse smoothing: 0.05  # the model's winds have noise at the grid scale
      - weight: 0.9
        covariance:
          saber central block:
            saber block name: Ensemble
            localization:
              saber central block:
                saber block name: BUMP_NICAS
                horizontal radius: 8000.0e3  # support radius, m
  observations:
    observers:
    - obs space:
        name: stations
        simulated variables: [height, windEastward, windNorthward]
        generate: {network: stations, count: 200, frequency: PT6H, error: [10, 2, 2]}
    - obs space:
        name: buoys
        simulated variables: [height, windEastward, windNorthward]
        generate: {network: uniform, count: 400, frequency: PT6H, error: [10, 2, 2]}

variational:
  minimizer:
    algorithm: DRPCG
  iterations:
  - ninner: 40
    gradient norm reduction: 1e-2
