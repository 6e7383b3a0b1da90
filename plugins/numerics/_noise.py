"""Noise that is independent from voxel to voxel."""

import numpy as np

from fluodecon import Array


def second_difference(values: Array, axis: int = -1, lag: int = 1) -> Array:
    """(f[i − lag] − 2 f[i] + f[i + lag]) / √6, which is shorter by `lag` voxels at each end.

    It keeps the variance of white noise, and removes nearly all of a blurred signal.

    >>> second_difference(np.array([1, 3, 5, 7]))
    array([0., 0.])
    """
    lines = np.moveaxis(values, axis, 0).astype(np.result_type(values, np.float32), copy=False)
    differences = (lines[: -2 * lag] + lines[2 * lag :] - 2 * lines[lag:-lag]) / 6**0.5
    return np.moveaxis(differences, 0, axis)


def noise_level(values: Array) -> float:
    """The noise's standard deviation in a sparse image, in the units of its finite `values`.

    It comes from the differences of neighbours along X, less the largest, which are the object's.

    >>> round(noise_level(np.random.default_rng(0).normal(100, 3, (200, 200))))
    3
    """
    rows = values[..., :: values.size // 4_000_000 + 1, :]
    steps = np.abs(np.diff(rows.astype(np.result_type(rows, np.float32))))
    kept = steps[steps <= 3 * np.quantile(steps, 0.9)]
    return float(np.sqrt(np.mean(kept**2, dtype=np.float64) / 2))
