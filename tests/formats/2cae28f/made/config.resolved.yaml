# Format version 2, with every key that has an effect.
seed: 0
plugins: []
geometry:
  cells: 162
  levels: 1
time window:
  begin: '2000-01-01T00:00:00Z'
  length: PT6H
model:
  name: ShallowWater
  step fraction: 1.0
  layers: 1
  density ratio: 0.7
  mountains: []
initial condition:
  date: '2000-01-01T00:00:00Z'
  analytic init:
    method: williamson 6
forecast length: PT6H
observations:
  observers:
  - obs space:
      name: heights
      generate:
        network: uniform
        errors:
        - 5.0
        count: 10
        frequency: PT6H
        pressures: []
      obsdataout:
        obsfile: heights.nc4
      simulated variables:
      - h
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
make obs: true
