"""Random streams that belong to a purpose, a cycle or a member, never to the order of calls."""

import zlib
from functools import lru_cache

import numpy as np

from toyvar.core.arrays import Array, kernel


def _sequence(seed: int, purpose: str, numbers: tuple[int, ...]) -> np.random.SeedSequence:
    return np.random.SeedSequence(seed, spawn_key=(zlib.crc32(purpose.encode()), *numbers))


def stream(seed: int, purpose: str, *numbers: int) -> np.random.Generator:
    """Return an independent generator for each combination of arguments."""
    return np.random.default_rng(_sequence(seed, purpose, numbers))


def noise_at(times: Array, columns: int, seed: int, purpose: str, *numbers: int) -> Array:
    """Return standard normals, (rows, columns), by each row's time and place among its equals.

    So an observation gets the same noise however the run is cut into windows.
    """
    noise = np.empty((len(times), columns))
    _hashed_normals(_key(seed, purpose, numbers), times, times.argsort(kind="stable"), noise)
    return noise


@lru_cache(maxsize=1024)
def _key(seed: int, purpose: str, numbers: tuple[int, ...]) -> np.uint64:
    return _sequence(seed, purpose, numbers).generate_state(1, np.uint64)[0]


_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@kernel
def _mix(z: np.uint64) -> np.uint64:
    """Apply the output function of SplitMix64 (Steele, Lea and Flood, 2014)."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@kernel
def _hashed_normals(key: np.uint64, times: Array, order: Array, out: Array) -> None:
    """Fill `out` by Box and Muller's transform of one SplitMix64 stream for each time."""
    state = key
    for k in range(len(order)):
        if k == 0 or times[order[k]] != times[order[k - 1]]:
            state = _mix(key + _mix(np.uint64(times[order[k]])))
        for column in range(out.shape[1]):
            radius, angle = _mix(state + _GOLDEN), _mix(state + _GOLDEN + _GOLDEN)
            state += _GOLDEN + _GOLDEN
            length = np.sqrt(-2 * np.log((radius + 1.0) / 2.0**64))
            out[order[k], column] = length * np.cos(2 * np.pi * (angle / 2.0**64))
