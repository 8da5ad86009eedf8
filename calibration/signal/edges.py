"""Finding the instant at which a carrier's amplitude or phase steps.

For a split after m of n samples, a step explains `m (n - m) / n * |mean after - mean before|^2` of the
energy. Over the noise per sample that is a log-likelihood ratio, which is largest at the edge.
"""

from dataclasses import dataclass

import numpy as np

from ...common.arrays import TINY, Complexes, Floats

FILTER_SAMPLES = 12  # how long the instruments' filters ring after a step
DETECTION = 30.0  # noise alone reaches this less than once in 10^8 windows
PLAUSIBLE = 9.0  # splits within this of the best make up the edge's interval, of about 99.9%
# The receiver passes only 0.8 of the sample rate, so noise is denser at the carrier than its power suggests.
NOISE_COLOUR = 1.25
ROUNDING = 1e-12  # of the energy: the least noise that a difference of sums can show


@dataclass(frozen=True)
class Edge:
    """Positions are in samples from the start of the window."""

    at: float
    earliest: float
    latest: float
    before: complex
    after: complex
    found: bool  # it stands out from the noise, and from a steady drift
    noise: float  # per sample

    @property
    def step(self) -> float:
        return abs(self.after - self.before)


def find_edge(carrier: Complexes) -> Edge:
    count = len(carrier)
    explained, noise = _splits(carrier)
    best = int(explained.argmax())
    ramp = np.arange(count) - (count - 1) / 2
    by_drift = abs(ramp @ carrier) ** 2 / (ramp @ ramp)
    plausible = np.flatnonzero(explained >= explained[best] - PLAUSIBLE * noise)
    return Edge(
        at=best + 0.5,
        earliest=float(plausible[0]),
        latest=float(plausible[-1] + 1),
        before=complex(carrier[: best + 1].mean()),
        after=complex(carrier[best + 1 :].mean()),
        found=bool(explained[best] > DETECTION * noise and explained[best] > by_drift),
        noise=noise,
    )


def split_likelihoods(carrier: Complexes) -> Floats:
    """The log-likelihood ratio of a step after each sample but the last."""
    explained, noise = _splits(carrier)
    return explained / noise


def _splits(carrier: Complexes) -> tuple[Floats, float]:
    """The energy that each split explains, and the noise per sample that the best one leaves."""
    count = len(carrier)
    centred = carrier - carrier.mean()
    before = np.arange(1, count)
    explained = np.abs(np.cumsum(centred)[:-1]) ** 2 * count / (before * (count - before))
    total = float(np.sum(np.abs(centred) ** 2))
    left = max(total - explained.max(), ROUNDING * total, TINY)
    return explained, float(NOISE_COLOUR * left / (count - 2))
