# Shallow water, case 5 of Williamson et al. (1992): a zonal flow meets a mountain.
# Expect a wave train that reaches the other hemisphere, with heights of 5030 to 5960 m on day 15.
geometry:
  cells: 10242

model:
  name: ShallowWater
  mountains:
  - {lat: 30, lon: -90, height: 2000, radius: 20}

initial condition:
  date: 2000-01-01T00:00:00Z
  analytic init:
    method: williamson 5

forecast length: P15D

output:
  frequency: P5D
