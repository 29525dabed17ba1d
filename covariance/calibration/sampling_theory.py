"""Estimates of the true moments from those of N members (Ménétrier et al., 2015).

B̃ is the sample covariance, which divides by N − 1, and Ξ̃ᵢⱼ is the members' mean of xᵢ² xⱼ².
"""

from toyvar.core.arrays import Array
from toyvar.core.errors import InputError


def require_members(members: int, gaussian: bool) -> None:
    least = 3 if gaussian else 4
    if members < least:
        raise InputError(
            f"this needs at least {least} members in each sub-ensemble, not {members}."
        )


def true_square(n: int, square: Array, variances: Array, fourth: Array, gaussian: bool) -> Array:
    """Return an unbiased estimate of Bᵢⱼ², from B̃ᵢⱼ², B̃ᵢᵢ B̃ⱼⱼ and Ξ̃ᵢⱼ."""
    if gaussian:
        return (n - 1) / ((n - 2) * (n + 1)) * ((n - 1) * square - variances)
    return ((n - 1) ** 2 * square + ((n - 1) * variances - n**2 * fourth) / (n - 2)) / (n * (n - 3))
