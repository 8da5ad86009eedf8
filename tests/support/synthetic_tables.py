"""Channels with a known truth, and the tables that a lab would measure on them."""

from dataclasses import dataclass

import numpy as np

IDEAL = np.array([1, -1], dtype=complex)
LOSSY = np.array([0.55 * np.exp(-2.97j), 0.81 * np.exp(0.16j)])


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


@dataclass
class Truth:
    direct: complex
    cascaded: np.ndarray
    states: np.ndarray

    @classmethod
    def draw(cls, rng, elements, states=IDEAL, direct=1.0):
        """About -60 dB under a random pattern."""
        return cls(1e-3 * direct * np.exp(1j), 1e-3 * gaussian(rng, elements) / np.sqrt(elements), states)

    def gains(self, patterns):
        return self.direct + self.states[patterns] @ self.cascaded

    def level_db(self, patterns):
        return 20 * np.log10(abs(self.gains(patterns)))


def as_digits(pattern):
    return "".join(map(str, pattern))


def as_hex(pattern, bits=1):
    text = "".join(f"{state:0{bits}b}" for state in pattern)
    return f"0x{int(text, 2):0{len(text) // 4}x}"


def write_table(path, **columns):
    rows = [columns, *zip(*columns.values(), strict=True)]
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows), encoding="utf-8")
    return path


def magnitude_error_db(predicted, true):
    """The mean squared error of the magnitudes, over the mean power."""
    return 10 * np.log10(np.mean((abs(predicted) - abs(true)) ** 2) / np.mean(abs(true) ** 2))


@dataclass
class CoupledTruth(Truth):
    """Adds `kappa (a[i] + a[j]) x[i] x[j]` for neighbours, each pair scattered about that by `scatter`."""

    pairs: np.ndarray
    pair_terms: np.ndarray

    @classmethod
    def draw(cls, rng, rows, columns, states=IDEAL, kappa=0.26j, scatter=0.0, direct=1.0):
        plain = Truth.draw(rng, rows * columns, states, direct)
        pairs = [(n, n + 1) for n in range(rows * columns) if (n + 1) % columns]
        pairs = np.array(pairs + [(n, n + columns) for n in range((rows - 1) * columns)])
        a = plain.cascaded * np.std(states)
        terms = (kappa + scatter * gaussian(rng, len(pairs))) * a[pairs].sum(axis=1)
        return cls(plain.direct, plain.cascaded, states, pairs, terms)

    def gains(self, patterns):
        x = (self.states[patterns] - self.states.mean()) / np.std(self.states)
        return super().gains(patterns) + x[..., self.pairs].prod(axis=-1) @ self.pair_terms
