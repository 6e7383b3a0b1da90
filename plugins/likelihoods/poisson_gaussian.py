"""Photon noise and read noise."""

from fluodecon import Register, hookimpl

from ._counting import Counting


class PoissonGaussian(Counting):
    """Photon noise plus read noise σ, as the Poisson misfit of m + σ² to f + σ².

    The shifted counts have the mean and the variance of the true mixture. Data below −σ² counts
    as −σ².
    """


@hookimpl
def register_likelihoods(register: Register) -> None:
    register(PoissonGaussian)
