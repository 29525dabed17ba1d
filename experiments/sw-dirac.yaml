# A balanced B on the sphere, seen through its response to two impulses in h.
# Expect a bump in h at each impulse, with the wind going clockwise round the northern one.
geometry:
  cells: 10242

background error:
  covariance model: SABER
  variables: [h, u, v]
  saber central block:
    saber block name: BUMP_NICAS
    horizontal radius: 4000.0e3  # support radius, m
  saber outer blocks:
  - saber block name: StdDev
    standard deviations: {stream_function: 1.5e6, velocity_potential: 1.0e5, h: 2.0}
  - saber block name: GeostrophicBalance
  - saber block name: BUMP_PsiChiToUV

dirac:
  lon: [-60, 60]
  lat: [45, -45]
  variable: h

randomization:
  members: 20

block tests: true
