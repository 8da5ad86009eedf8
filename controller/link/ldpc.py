"""The LDPC codes of 3GPP TS 38.212, section 5.3.2: the encoder, and a layered sum-product decoder.

A codeword is `columns` runs of Z bits: the message, four runs of core parity, and one run for each further
row of the base graph. A log-likelihood ratio (LLR) is positive for a 0. The decoder works on the ratios
themselves, P(0) / P(1), for then it needs no function but the four of arithmetic.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Bools, Ints
from .base_graphs import base_graph
from .sequences import Bits

Llrs = NDArray[np.float32]
Ratios = NDArray[np.float32]

# Table 5.3.2-1: each lifting size is one of these times a power of two. The value is its set.
_SET_OF = {
    base << doublings: lifting_set
    for lifting_set, base in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for doublings in range(8)
    if base << doublings <= 384
}
LIFTING_SIZES = tuple(sorted(_SET_OF))
MESSAGE_COLUMNS = {1: 22, 2: 10}
CORE_ROWS = 4

MAX_ITERATIONS = 50
BATCH_BITS = 200_000  # of codewords decoded together: enough to hide NumPy's overhead, and fits the cache
_NEARLY_ONE = np.float32(1 - 1e-6)  # keeps a check's message finite in single precision, at an LLR of 14.5
_NEARLY_ZERO = np.float32(1e-12)  # in place of 0, so that it can be divided by
_SUREST_LLR = 55.0  # with two such messages on top, a ratio still fits single precision
_SUREST = np.exp(np.float32(_SUREST_LLR))
_DECIDED = 1e-5  # a ratio closer to 1 is no evidence. Silence would otherwise decode as the all-zero codeword


@dataclass(frozen=True)
class Code:
    graph: int  # 1 or 2
    lifting: int  # Z

    @property
    def message_bits(self) -> int:
        return MESSAGE_COLUMNS[self.graph] * self.lifting

    @property
    def length(self) -> int:
        return self.message_bits + len(self.layers) * self.lifting

    @cached_property
    def layers(self) -> tuple[Ints, ...]:
        """For each row of the base graph, the bits that its Z checks cover, (degree, Z)."""
        z = self.lifting
        return tuple(
            np.array([column * z + (np.arange(z) + shift) % z for column, shift in row.items()])
            for row in base_graph(self.graph, _SET_OF[z])
        )

    def encode(self, messages: Bits) -> Bits:
        """Codewords, (blocks, length), for messages, (blocks, message_bits)."""
        z, first = self.lifting, self.message_bits
        words = np.zeros((self.length, len(messages)), np.uint8)
        words[:first] = messages.T
        core = self.layers[:CORE_ROWS]
        # In the sum of the core's rows all parity cancels, except one shift of the first run.
        shifts = [run for layer in core for run in layer if first <= run[0] < first + z]
        lone = next(run for run in shifts if sum(run[0] == other[0] for other in shifts) == 1)
        words[lone] = _parity(words, np.vstack(core))
        # Each row but the core's last then has one unknown run, its last.
        for layer in (*core[:-1], *self.layers[CORE_ROWS:]):
            words[layer[-1]] = _parity(words, layer[:-1])
        return words.T

    def decode(self, llrs: Llrs, accept: Callable[[Bits], bool]) -> tuple[Bits, Bools]:
        """The messages for LLRs, (blocks, length), and which of them can be trusted.

        A block is done once the core's checks hold and `accept`, such as a CRC, takes its message.
        """
        batches = np.array_split(llrs, min(len(llrs), -(-llrs.size // BATCH_BITS)))
        messages, good = zip(*(self._decode_batch(batch, accept) for batch in batches), strict=True)
        return np.vstack(messages), np.concatenate(good)

    def _decode_batch(self, llrs: Llrs, accept: Callable[[Bits], bool]) -> tuple[Bits, Bools]:
        beliefs = np.exp(llrs.T.clip(-_SUREST_LLR, _SUREST_LLR)).astype(np.float32, order="C")
        # A row whose own parity was not sent can say nothing.
        layers = [
            layer for row, layer in enumerate(self.layers) if row < CORE_ROWS or llrs[:, layer[-1]].any()
        ]
        from_checks = [np.ones((*layer.shape, len(llrs)), np.float32) for layer in layers]
        messages = np.zeros((len(llrs), self.message_bits), np.uint8)
        good = np.zeros(len(llrs), bool)
        pending = np.arange(len(llrs))
        for _ in range(MAX_ITERATIONS):
            for layer, previous in zip(layers, from_checks, strict=True):
                _update_layer(beliefs, layer, previous)
            words = (beliefs[: self.message_bits + CORE_ROWS * self.lifting] < 1).view(np.uint8)
            unsatisfied = np.any([_parity(words, layer).any(axis=0) for layer in layers[:CORE_ROWS]], axis=0)
            for column in np.flatnonzero(~unsatisfied):
                block = pending[column]
                messages[block] = words[: self.message_bits, column]
                decided = np.abs(beliefs[: self.message_bits, column] - 1).min() > _DECIDED
                good[block] = decided and accept(messages[block])
            if (done := good[pending]).all():
                break
            if done.any():
                pending, beliefs = pending[~done], beliefs.compress(~done, axis=1)
                from_checks = [each.compress(~done, axis=2) for each in from_checks]
        return messages, good


def _parity(words: Bits, layer: Ints) -> Bits:
    return np.asarray(np.bitwise_xor.reduce(words.take(layer, axis=0), axis=0))


def _update_layer(beliefs: Ratios, layer: Ints, from_checks: Ratios) -> None:
    """The tanh rule, in place: a check tells each bit the product of the others' P(0) - P(1)."""
    to_checks = beliefs.take(layer, axis=0)
    to_checks /= from_checks
    to_checks.clip(1 / _SUREST, _SUREST, out=to_checks)
    soft = to_checks - 1
    soft /= to_checks + 1
    soft += _NEARLY_ZERO
    product = soft.prod(axis=0) * _NEARLY_ONE
    # The ratio (1 + p) / (1 - p), for p = product / soft.
    np.add(soft, product, out=from_checks)
    soft -= product
    from_checks /= soft
    to_checks *= from_checks
    # NumPy scatters several times faster if it sees all the blocks of one bit as a single item.
    item = np.dtype((np.void, beliefs.shape[1] * beliefs.itemsize))
    beliefs.view(item)[:, 0][layer] = to_checks.view(item)[..., 0]
