# Format version 2, with every key that has an effect.
seed: 0
plugins: []
forecast:
  seed: 0
  plugins: []
  geometry:
    resol: 12
    levels: 1
  model:
    name: L95
    f: 8.0
    tstep: PT6H
  initial condition:
    date: '2000-01-01T00:00:00Z'
    filename: ../analysis/background.nc
  forecast length: PT6H
forecast aspect:
  verification state:
    date: '2000-01-01T06:00:00Z'
    filename: ../letkf/analysis.nc
