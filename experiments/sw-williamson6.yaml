# Shallow water, case 6 of Williamson et al. (1992): a Rossby-Haurwitz wave.
# Expect the four waves to drift east by about 11 degrees a day, and nearly to keep their shape.
geometry:
  cells: 10242

model:
  name: ShallowWater
  hyperdiffusion time: P2D

initial condition:
  date: 2000-01-01T00:00:00Z
  analytic init:
    method: williamson 6

forecast length: P6D

output:
  frequency: P2D
