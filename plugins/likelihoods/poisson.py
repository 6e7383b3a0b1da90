"""Photon noise."""

from typing import Any

from pydantic import field_validator

from fluodecon import Register, hookimpl, option

from ._counting import Counting


class Poisson(Counting):
    """Photon noise: the Kullback-Leibler divergence ℓ = m − f + f log(f / m).

    Data below zero counts as zero.
    """

    read_noise: float = option(0.0, "Always 0: `poisson-gaussian` has read noise.")

    @field_validator("read_noise", mode="wrap")
    @classmethod
    def _refuse_read_noise(cls, value: Any, as_number: Any) -> float:
        if value == "auto" or as_number(value) != 0:
            raise ValueError(
                "likelihood 'poisson' has no read noise. Use likelihood 'poisson-gaussian'."
            )
        return 0.0


@hookimpl
def register_likelihoods(register: Register) -> None:
    register(Poisson)
