"""Chooses the volumes on which an experiment is surveyed."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, islice
from operator import itemgetter
from typing import TypeVar

import numpy as np

from fluodecon import working
from fluodecon.running import Volume, surveyed_parts

#: The time points that are rated, and the share of the best rating that the leading one needs.
_CANDIDATES, _GOOD_ENOUGH = 5, 0.5
#: The volumes besides the leading one that a group's detector and background are measured on.
_OTHERS = 4
T = TypeVar("T")


def candidates(volume: Volume, times: Sequence[int]) -> list[tuple[float, Volume]]:
    """A few time points, each with how much it has to show, whatever its size.

    First is the earliest that has about as much as any. Those that recorded nothing are left out.
    """

    def rating(t: int) -> float:
        working("looking through the images")
        parts, rate = surveyed_parts(replace(volume, t=t)), volume.plan.spec.sampler.rate
        return float(np.mean([rate(part, np.isfinite(part)) for part in parts])) if parts else -1

    places = np.linspace(0, len(times) - 1, _CANDIDATES).round().astype(int)
    ratings = {t: rating(t) for t in sorted({times[i] for i in places})}
    if (best := max(ratings.values())) < 0:
        later = ((rating(t), replace(volume, t=t)) for t in times if t not in ratings)
        return list(islice((pair for pair in later if pair[0] >= 0), 1))
    order = sorted(ratings, key=lambda t: ratings[t] < _GOOD_ENOUGH * best)
    return [(ratings[t], replace(volume, t=t)) for t in order if ratings[t] >= 0]


def sample_of(files: Sequence[Sequence[tuple[float, T]]]) -> list[T]:
    """Out of each file's `candidates`, the one that leads, and a few from dimmest to brightest.

    The leader is the median file when each counts by its contrast. So neither blank files nor one
    odd file decide, and nor does the order.
    """
    if not (firsts := sorted((rated[0] for rated in files if rated), key=itemgetter(0))):
        return []
    contrast = np.sqrt([rating for rating, _ in firsts]).cumsum()
    leader = firsts[int(np.searchsorted(contrast, contrast[-1] / 2))]
    others = sorted((pair for pair in chain(*files) if pair is not leader), key=itemgetter(0))
    places = np.linspace(0, len(others) - 1, min(len(others), _OTHERS)).round().astype(int)
    return [leader[1], *(others[i][1] for i in places)]
