# An OSSE that denies one instrument and adds another, on a coarse shallow-water mesh.
# Expect forecast errors half as large again with no cloud winds, and a tenth less with balloons.
#
# An instrument that is only monitored has no part in the analysis. Each network trains its own B.
seed: 1

cycling:
  cycles: 140
  burn in: 40
  forecasts:
    length: P5D
    every: 4
    regions:
      north: {latitude: [20, 90]}
      tropics: {latitude: [-20, 20]}
      south: {latitude: [-90, -20]}
  initial error:  # smooth and balanced; it perturbs the first background and the training runs
    covariance model: SABER
    saber central block:
      saber block name: BUMP_NICAS
      horizontal radius: 4000.0e3  # support radius, m
    saber outer blocks:
    - saber block name: StdDev
      standard deviations: {stream_function: 1.5e6, velocity_potential: 1.0e5, h: 2.0}
    - saber block name: GeostrophicBalance
    - saber block name: BUMP_PsiChiToUV
  training:
    samples: true errors
    scale: 1.3
    preliminary run:  # with another truth, and the variant's own network
      cycles: 200
      burn in: 40
      training: {members: 10, sub-ensembles: 4, lead: P1D, scale: 0.72}

nature run:
  initial condition:
    date: 1999-12-12T00:00:00Z  # 20 days of spin-up
    analytic init:
      method: perturbed jets

cost function:
  cost type: 3D-Var
  time window:
    begin: 2000-01-01T00:00:00Z
    length: PT6H
  geometry:
    cells: 642
  model:
    name: ShallowWater
    mountains:
    - {lat: 35, lon: 90, height: 1500}
    - {lat: -35, lon: -70, height: 1500}
    hyperdiffusion time: P4D
    relaxation:
      time: P6D
      jet speed: 120
  background error:
    saber central block: {saber block name: BUMP_NICAS, calibration: {}}
    saber outer blocks:
    - {saber block name: BUMP_StdDev, calibration: {}}
    - {saber block name: BUMP_VerticalBalance, calibration: {}}
    - {saber block name: BUMP_PsiChiToUV, inverse smoothing: 0.05}
  observations:
    observers:
    - obs space:
        name: stations  # on land, so most are in the north
        simulated variables: [height, windEastward, windNorthward]
        generate: {network: stations, count: 60, frequency: PT6H, error: [10, 2, 2]}
    - obs space:
        name: buoys
        simulated variables: [height, windEastward, windNorthward]
        generate: {network: uniform, count: 100, frequency: PT6H, error: [10, 2, 2]}
    - obs space:
        name: cloud winds  # from geostationary satellites, which do not see the poles
        simulated variables: [windEastward, windNorthward]
        generate: {network: random, count: 150, frequency: PT6H, region: {latitude: [-55, 55]}, error: 2}
    - obs space:
        name: balloons  # a fleet that is proposed for the south
        simulated variables: [windEastward, windNorthward]
        generate: {network: random, count: 80, frequency: PT6H, region: {latitude: [-90, -30]}, error: 1}
      monitoring only: true

variational:
  minimizer:
    algorithm: DRPCG
  iterations:
  - ninner: 60
    gradient norm reduction: 1e-2

diagnostics:
  impact: {lead: P1D}

comparison:
  seeds: 8
  ranked by: u
  reference: control
  variants:
    control: {}
    no cloud winds:
      set: {cloud winds.monitoring only: true}
    with balloons:
      set: {balloons.monitoring only: false}
