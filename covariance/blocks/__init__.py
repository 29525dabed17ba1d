"""One block to a file."""

from toyvar.covariance.blocks import (  # noqa: F401
    climatological,
    control2analysis,
    diffusion,
    ensemble,
    geostrophic,
    hybrid,
    identity,
    interpolation,
    matrix,
    multiscale,
    nicas,
    nicas_filter,
    psichi,
    smoothing,
    spectral,
    stddev,
    vertical_balance,
)
