"""The methods of the high-order step."""

from typing import NamedTuple


class Tableau(NamedTuple):
    """A W-method. `a` and `g` have a row for each stage; with `gamma` = 0 it is explicit.

    `embedded` has the weights of a second-order solution, to estimate the error with.
    """

    a: tuple[tuple[float, ...], ...]
    b: tuple[float, ...]
    embedded: tuple[float, ...]
    order: int
    gamma: float = 0.0
    g: tuple[tuple[float, ...], ...] = ()

    def time(self, stage: int) -> float:
        return sum(self.a[stage])


RK4 = Tableau(
    a=((), (0.5,), (0, 0.5), (0, 0, 1)),
    b=(1 / 6, 1 / 3, 1 / 3, 1 / 6),
    embedded=(1 / 8, 1 / 2, 1 / 4, 1 / 8),
    order=4,
)

# RK4's polynomial and its estimate, in Horner's form. It is the same step where the rate is linear
# and steady, and of second order elsewhere. Its last stage's fluxes are the means.
NESTED_RK4 = Tableau(
    a=((), (1 / 4,), (0, 1 / 3), (0, 0, 1 / 2)),
    b=(0, 0, 0, 1),
    embedded=(-1 / 4, 1 / 2, 0, 3 / 4),
    order=4,
)

# Rang and Angermann, BIT 45, 2005. It is third order whatever matrix it solves with.
ROS34PW2 = Tableau(
    a=((), (0.87173304301691801,), (0.84457060015369423, -0.11299064236484185), (0, 0, 1)),
    b=(0.24212380706095346, -1.2232505839045147, 1.5452602553351020, 0.435866521508459),
    embedded=(0.37810903145369372, -0.096042292212423178, 0.5, 0.21793326075422950),
    order=3,
    gamma=0.435866521508459,
    g=(
        (),
        (-0.87173304301691801,),
        (-0.90338057013044082, 0.054180672388095326),
        (0.24212380706095346, -1.2232505839045147, 0.54526025533510214),
    ),
)
