# Format version 2, with every key that has an effect.
seed: 0
plugins: []
geometry:
  resol: 12
  levels: 1
time window:
  begin: '2000-01-01T03:00:00Z'
  length: PT6H
background:
  file: ../ensemble/ensemble.nc
  date: '2000-01-01T06:00:00Z'
observations:
  observers:
  - obs space:
      obsdatain:
        obsfile: ../analysis/stations.obt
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
    obs localizations:
    - localization method: Gaspari-Cohn
      lengthscale: 0.3
      distance type: geodesic
  obs perturbations: false
local ensemble DA:
  solver: LETKF
  inflation:
    mult: 1.0
    rtpp: 0.0
    rtps: 0.0
  use linear observer: false
driver:
  read HX from disk: false
  run as observer only: false
  do posterior observer: true
  use control member: false
  save posterior mean: false
  save posterior mean increment: false
  save posterior ensemble increments: false
  save prior mean: false
  save prior variance: false
  save posterior variance: false
