"""The background of some volumes, from their darkest levels.

In volume i, darkest level = background + c · light · (1 + εᵢ). The second term is the specimen's
haze. One volume only bounds it, but a blank one, or several of different brightness, fix it.
The estimate comes from the background's posterior, on a grid over c and the scatter of ε.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ._cells import Darkest

#: The standard deviation of log c about the guess, over 52 simulated stacks of all kinds.
_HAZE_SPREAD = 0.9
#: The scatter of ε: for one field over time, for like fields, and for unlike ones.
_SCATTERS = np.array([0.01, 0.1, 0.3])[:, None, None]
#: The estimate lies between these quantiles. Too high a background costs about three times the
#: light that one as much too low adds, so the lower one serves...
_QUANTILES = (0.25, 0.98)
#: ...unless it leaves less than this share of the darkest light. A PSF's array loses some haze.
_LEAST_SHARE = 0.25
#: A background is as likely in one decade as in the next, down to this share of the darkest level.
_FAINTEST = 0.1
#: The odds that two volumes which were taken alike share their background, before they are seen.
_SHARING_ODDS = 100
#: A volume has a background of its own if it departs by this many standard deviations.
_CLEARLY = 3


@dataclass(frozen=True)
class Background:
    """A level and its uncertainty, as stored values, and what `following` compares with."""

    level: float
    error: float
    #: The mean darkest level and light of the volumes that share it, and the scatter of ε.
    reference: tuple[float, float, float]
    #: The log of the probability of the volumes' darkest levels.
    evidence: float


def shared_background(volumes: Sequence[Darkest], offset: float) -> Background:
    """That of the first volume, and of each other one that is likelier to share it than not."""
    top = max(volume.level for volume in volumes)
    pool = [volumes[0]]
    found = _posterior(pool, offset, top)
    for other in volumes[1:]:
        joint, alone = (_posterior(each, offset, top) for each in ([*pool, other], [other]))
        if joint.evidence > found.evidence + alone.evidence - np.log(_SHARING_ODDS):
            pool, found = [*pool, other], joint
    return found


def following(volume: Darkest, shared: float, error: float, reference: Sequence[float]) -> float:
    """The background of a volume: the shared one, or the one that scales its haze with its light.

    The second serves as far as the first is doubtful at this brightness, or is ruled out.
    """
    level, light, scatter = reference
    ratio = volume.light / light if light else 1.0
    haze = max(level - shared, 0) * ratio
    change, variance = volume.level - haze - shared, (scatter * haze) ** 2 + 2 * volume.error**2
    doubt = (error * (1 - ratio)) ** 2 + change**2 * (change**2 > _CLEARLY**2 * variance)
    return shared + change * doubt / (doubt + variance) if doubt else shared


def _posterior(pool: Sequence[Darkest], offset: float, top: float) -> Background:
    level, error, light, haze = np.transpose([tuple(vars(volume).values()) for volume in pool])
    tiny = 1e-6 * (abs(top) + light.max()) + 1e-30  # For an image without noise.
    steps = np.linspace(-4, 4, 1601)
    c = np.exp(_HAZE_SPREAD * steps)[:, None] * (haze.sum() + tiny) / (light.sum() + tiny)
    own, precision = level - c * light, 1 / ((_SCATTERS * c * light) ** 2 + (error + tiny) ** 2)

    # For each scatter and c, the background is normal about a weighted mean.
    deviation = precision.sum(axis=-1) ** -0.5
    b = (own * precision).sum(axis=-1) * deviation**2
    misfit = precision * (own - b[..., None]) ** 2 + np.log(2 * np.pi / precision)
    log = np.log((2 * np.pi) ** 0.5 * deviation) - misfit.sum(axis=-1) / 2 - steps**2 / 2
    log -= np.minimum((b - offset) / deviation, 0) ** 2 / 2  # It cannot lie below the offset.
    b, faintest = np.maximum(b, offset), _FAINTEST * max(top - offset, error.max(), tiny)
    log -= np.log((b - offset + faintest) * np.log1p(1 / _FAINTEST))

    weights = np.exp(log - log.max())
    evidence = log.max() + np.log(weights.sum() / np.exp(-(steps**2) / 2).sum() / len(_SCATTERS))
    weights /= weights.sum()
    order = np.argsort(b, axis=None)
    bounds = b.flat[order[np.searchsorted(weights.flat[order].cumsum(), _QUANTILES)]]
    chosen = np.clip(offset + _LEAST_SHARE * (level.min() - offset), *bounds)
    spread = np.sqrt(np.sum(weights * ((b - chosen) ** 2 + deviation**2)))
    scatter = np.sqrt(np.sum(weights * _SCATTERS[..., 0] ** 2))
    reference = float(level.mean()), float(light.mean()), float(scatter)
    return Background(float(chosen), float(spread), reference, float(evidence))
