"""The true channel of the simulated room: a line of sight by the surface, and a blocked direct path.

With `coupling`, elements i and j that are side by side, or one above the other, add

    kappa[i, j] (a[i] + a[j]) x[i] x[j],

where x is an element's state about the table's mean, scaled to unit power, and `a x` is its own effect.
A channel from a file that has coupling of its own keeps that instead.
"""

import zlib
from dataclasses import dataclass

import numpy as np

from ...common.arrays import Complexes, Floats, Ints
from ..simulation import Simulation
from ..surface import Surface

ALIGNED_GAIN_DB = -68.0  # with every element lossless and in phase, whatever the size of the board
DEVICE_SPREAD_DB = 6.0
DIRECT_BELOW_DB = 22.0
RICE_FACTOR = 4.0
STATE_SPREAD = 0.06  # rms relative error of one element's state: about 0.4 dB and 2.5 degrees
COUPLING_SPREAD = 0.2  # rms relative scatter of kappa between pairs, as one measured board showed it


def generator(seed: int, *keys: str | int) -> np.random.Generator:
    """A stream that depends on its keys alone, and not on what else was drawn before it."""
    return np.random.default_rng([seed, *(zlib.crc32(str(key).encode()) for key in keys)])


def gaussian(rng: np.random.Generator, *shape: int) -> Complexes:
    """Circular, with unit power."""
    return np.asarray((rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2))


@dataclass(frozen=True, eq=False)
class _Paths:
    direct: complex
    response: Complexes  # (N, S)
    doppler: Floats  # (1 + N,), the direct path first: radians per change time
    pairs: "_Pairs | None"


@dataclass(frozen=True, eq=False)
class _Pairs:
    """Adds `sum_p (halves[p, 0] + halves[p, 1]) values[i_p, s] values[j_p, s]`."""

    elements: Ints  # (P, 2)
    halves: Complexes  # (P, 2): the part of the gain that comes by each end, and moves with that element's
    values: Complexes  # (N, S)


class Room:
    """A device's place follows from its name, so it is the same on every bench that shares the seed."""

    def __init__(self, surface: Surface, settings: Simulation) -> None:
        self._surface = surface
        self._settings = settings
        self._paths: dict[str, _Paths] = {}
        self.noise_w = settings.given.noise_w if settings.given else settings.noise_w
        self._to_receiver = self._hop(generator(settings.seed, "receiver"))
        errors = gaussian(generator(settings.seed, "elements"), surface.elements, len(surface.states))
        self._reflection = surface.states * (1 + STATE_SPREAD * settings.element_spread * errors)
        self._stuck = dict.fromkeys(settings.broken_elements, 0) | dict(surface.dead)

    def response(self, device: str, at_s: float = 0.0) -> tuple[complex, Complexes]:
        """The direct path, and what each element adds in each state, (N, S). Coupling comes on top."""
        paths = self._paths.get(device) or self._paths.setdefault(device, self._place(device))
        if self._settings.change_time_s is None:
            return paths.direct, paths.response
        turns = self._turns(paths, at_s)
        return complex(paths.direct * turns[0]), paths.response * turns[1:, None]

    def channel(self, device: str, patterns: Ints, at_s: float = 0.0) -> Complexes:
        """The gain, (M,), under each of the patterns, (M, N)."""
        direct, response = self.response(device, at_s)
        elements, paths = np.arange(len(response)), self._paths[device]
        gains = direct + response[elements, patterns].sum(axis=-1)
        if pairs := paths.pairs:
            pair_gains = (pairs.halves * self._turns(paths, at_s)[1 + pairs.elements]).sum(axis=1)
            gains = gains + pairs.values[elements, patterns][..., pairs.elements].prod(axis=-1) @ pair_gains
        return np.asarray(gains)

    def _turns(self, paths: _Paths, at_s: float) -> Complexes:
        return np.asarray(np.exp(1j * paths.doppler * at_s / (self._settings.change_time_s or np.inf)))

    def _place(self, device: str) -> _Paths:
        rng = generator(self._settings.seed, "device", device)
        aligned = 10 ** ((ALIGNED_GAIN_DB + rng.uniform(-DEVICE_SPREAD_DB, DEVICE_SPREAD_DB)) / 20)
        direct = aligned * 10 ** (-DIRECT_BELOW_DB / 20) * np.exp(2j * np.pi * rng.random())
        cascaded = aligned / self._surface.elements * self._hop(rng) * self._to_receiver
        response = cascaded[:, None] * self._reflection
        given, pairs = self._settings.given, None
        if given and device in given.direct:
            direct, response = given.direct[device], given.response[device].copy()
            if own := given.coupling:
                halves = np.tile(own.gains[device][:, None] / 2, 2)
                pairs = _Pairs(own.pairs, halves, np.tile(own.states, (len(response), 1)))
        if pairs is None and self._settings.coupling:
            pairs = self._neighbours(response)
        for element, state in self._stuck.items():
            response[element] = response[element, state]
            if pairs:
                pairs.values[element] = pairs.values[element, state]
        return _Paths(complex(direct), response, rng.standard_normal(1 + len(cascaded)), pairs)

    def _neighbours(self, response: Complexes) -> _Pairs:
        """The board's kappa is the same for every device, with one phase across it and another down."""
        surface, rng = self._surface, generator(self._settings.seed, "coupling")
        grid = np.arange(surface.elements).reshape(surface.rows, surface.columns)
        across = np.column_stack([grid[:, :-1].ravel(), grid[:, 1:].ravel()])
        down = np.column_stack([grid[:-1].ravel(), grid[1:].ravel()])
        elements = np.vstack([across, down])
        phases = np.repeat(np.exp(2j * np.pi * rng.random(2)), [len(across), len(down)])
        kappa = self._settings.coupling * phases * (1 + COUPLING_SPREAD * gaussian(rng, len(elements)))
        x = (surface.states - surface.states.mean()) / np.std(surface.states)
        a = response @ x.conj() / len(x)
        return _Pairs(elements, kappa[:, None] * a[elements], np.tile(x, (surface.elements, 1)))

    def _hop(self, rng: np.random.Generator) -> Complexes:
        """Rician fading between an antenna, at about the board's height, and elements half a wave apart."""
        row, column = np.divmod(np.arange(self._surface.elements), self._surface.columns)
        across, down = rng.uniform(-0.8, 0.8), rng.uniform(-0.03, 0.03)
        sight = np.exp(1j * np.pi * (column * across + row * down + 2 * rng.random()))
        return np.asarray((np.sqrt(RICE_FACTOR) * sight + gaussian(rng, len(row))) / np.sqrt(1 + RICE_FACTOR))
