# Shallow water, case 2 of Williamson et al. (1992): a steady flow, so any change is error.
# Expect a normalized l2 error of h of 1.8e-4, and a quarter of that with geometry.cells=10242.
geometry:
  cells: 2562

model:
  name: ShallowWater
  step fraction: 0.5  # of the longest safe step; it keeps the energy on uneven meshes too

initial condition:
  date: 2000-01-01T00:00:00Z
  analytic init:
    method: williamson 2

forecast length: P5D

output:
  frequency: P1D
