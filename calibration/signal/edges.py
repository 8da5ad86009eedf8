"""Finding the instant at which a carrier's amplitude or phase steps.

For a split after m of n samples, a step explains `m (n - m) / n * |mean after - mean before|^2` of the
energy. Over the noise per sample that is a log-likelihood ratio, which is largest at the edge.
"""

from dataclasses import dataclass

import numpy as np

from ...common.arrays import Complexes

DETECTION = 30.0  # noise alone reaches this less than once in 10^8 windows
PLAUSIBLE = 9.0  # splits within this of the best make up the edge's interval, of about 99.9%
# The receiver passes only 0.8 of the sample rate, so noise is denser at the carrier than its power suggests.
NOISE_COLOUR = 1.25


@dataclass(frozen=True)
class Edge:
    """Positions are in samples from the start of the window."""

    at: float
    earliest: float
    latest: float
    step: float  # |after - before|
    found: bool  # it stands out from the noise, and from a steady drift
    noise: float  # per sample


def find_edge(carrier: Complexes) -> Edge:
    count = len(carrier)
    centred = carrier - carrier.mean()
    before = np.arange(1, count)
    sums = np.cumsum(centred)[:-1]
    weight = count / (before * (count - before))
    explained = np.abs(sums) ** 2 * weight
    best = int(explained.argmax())
    total = float(np.sum(np.abs(centred) ** 2))
    noise = NOISE_COLOUR * max(total - explained[best], 1e-12 * total, 1e-300) / (count - 2)
    ramp = np.arange(count) - (count - 1) / 2
    by_drift = abs(ramp @ centred) ** 2 / (ramp @ ramp)
    plausible = np.flatnonzero(explained >= explained[best] - PLAUSIBLE * noise)
    return Edge(
        at=best + 0.5,
        earliest=float(plausible[0]),
        latest=float(plausible[-1] + 1),
        step=float(abs(sums[best]) * weight[best]),
        found=bool(explained[best] > DETECTION * noise and explained[best] > by_drift),
        noise=float(noise),
    )
