"""The LDPC codes of 3GPP TS 38.212, section 5.3.2: the encoder, and a layered sum-product decoder.

A codeword has one group of Z bits for each column of the base graph. First come the message and four groups
of core parity. Each row after the four core rows then adds one group of parity, which no other row uses.

A log-likelihood ratio (LLR) is positive for a 0. The decoder works on the ratios P(0) / P(1) themselves,
because it then needs only the four arithmetic operations. Codewords are stored as (bits, blocks), so that
each operation covers all the blocks.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Bools, Ints
from .base_graphs import base_graph
from .sequences import Bits

Llrs = NDArray[np.float32]
Ratios = NDArray[np.float32]

# Table 5.3.2-1: each lifting size is one of these numbers times a power of two. The value is its set index.
_SET_OF = {
    base << doublings: lifting_set
    for lifting_set, base in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for doublings in range(8)
    if base << doublings <= 384
}
LIFTING_SIZES = tuple(sorted(_SET_OF))
MESSAGE_COLUMNS = {1: 22, 2: 10}
CORE_ROWS = 4
PUNCTURED_COLUMNS = 2  # The first two groups of a codeword are never sent.

MAX_ITERATIONS = 50
_FIRST_CHECKS = 64  # These few are tested before all the others, since most unfinished blocks fail them.
_LARGEST_LLR = 55.0  # of an input bit, so that its ratio fits single precision
_CHECK_CONFIDENCE = np.float32(1 - 1e-6)  # limits a check's message to an LLR of 14.5
# A ratio this close to 1 is no evidence. Without this test, silence would decode as the all-zero codeword.
_UNDECIDED = 1e-5
# NumPy handles an array faster than a scalar, even if the array has no dimensions.
_ONE, _TWO = np.array(1, np.float32), np.array(2, np.float32)
# The largest number below 1. No quotient 2 / x rounds to it, so subtracting one from it never gives 0.
_BELOW_ONE = np.array(np.nextafter(_ONE, -_ONE))


@dataclass(frozen=True)
class Code:
    graph: int  # 1 or 2
    lifting: int  # Z

    @property
    def message_bits(self) -> int:
        return MESSAGE_COLUMNS[self.graph] * self.lifting

    @property
    def core_bits(self) -> int:
        """The message and the core parity."""
        return self.message_bits + CORE_ROWS * self.lifting

    @property
    def length(self) -> int:
        return self.message_bits + len(self.layers) * self.lifting

    @property
    def layers(self) -> tuple[Ints, ...]:
        """For each row of the base graph, the bits that its Z checks cover, (degree, Z)."""
        return _layers(self.graph, self.lifting)

    def encode(self, messages: Bits, needed_bits: int | None = None) -> Bits:
        """Return the codewords, (length, blocks), of the messages, (blocks, message_bits).

        Parity after the first `needed_bits` may be left at zero.
        """
        z, first = self.lifting, self.message_bits
        words = np.zeros((self.length, len(messages)), np.uint8)
        words[:first] = messages.T
        core = self.layers[:CORE_ROWS]
        # In the sum of the core rows all parity cancels, except one shift of the first group.
        groups = np.concatenate(core)
        shifts = groups[groups[:, 0] // z == first // z]
        unpaired = shifts[(shifts[:, :1] == shifts[:, 0]).sum(axis=1).argmin()]
        words[unpaired] = _parity(words, groups)
        # Every row except the last core row then has one unknown group, which is its last.
        rows = math.ceil(((needed_bits or self.length) - first) / z)
        for layer in (*core[:-1], *self.layers[CORE_ROWS : max(rows, 0)]):
            words[layer[-1]] = _parity(words, layer[:-1])
        return words

    def decode(self, llrs: Llrs, accept: Callable[[Bits], bool]) -> tuple[Bits, Bools]:
        """Decode LLRs, (length, blocks). Return the messages, (blocks, message_bits), and which are valid.

        A block is finished when the core checks are satisfied and `accept`, such as a CRC, takes its message.
        """
        count = llrs.shape[1]
        beliefs = np.exp(llrs[: self.core_bits].clip(-_LARGEST_LLR, _LARGEST_LLR), order="C")
        rows = self._rows(llrs)
        messages, valid = np.zeros((count, self.message_bits), np.uint8), np.zeros(count, bool)
        active = np.arange(count)
        for _ in range(MAX_ITERATIONS):
            _iterate(beliefs, rows)
            words = (beliefs < _ONE).view(np.uint8)
            for column in self._satisfied(words, ~valid[active]):
                block = active[column]
                messages[block] = words[: self.message_bits, column]
                decided = np.abs(beliefs[: self.message_bits, column] - 1).min() > _UNDECIDED
                valid[block] = decided and accept(messages[block])
            unfinished = np.flatnonzero(~valid[active])
            if not len(unfinished):
                break
            # Removing the finished blocks costs about one iteration, so wait until half of them can go.
            if 2 * len(unfinished) <= len(active):
                active, beliefs = active[unfinished], beliefs.take(unfinished, axis=1)
                rows = [row.select(unfinished) for row in rows]
        return messages, valid

    def _rows(self, llrs: Llrs) -> list["_Row"]:
        """Return the rows to process, in the order of `_decoding_groups`."""
        count = llrs.shape[1]
        own_llrs = llrs[self.core_bits :].reshape(-1, self.lifting, count)
        # A row whose own parity was not sent has no information. The parity is sent in the rows' order.
        sent = 1 + int(np.flatnonzero(own_llrs.any(axis=(1, 2))).max(initial=-1))
        certain = np.ones((CORE_ROWS, self.lifting, count), np.float32)
        own_parity = _CHECK_CONFIDENCE * np.concatenate([certain, np.tanh(own_llrs[:sent] / _TWO)])
        groups = _decoding_groups(self, CORE_ROWS + sent)
        return [_Row.of(bits, own_parity[rows].reshape(-1, count)) for rows, bits in groups]

    def _satisfied(self, words: Bits, candidates: Bools) -> Ints:
        """Return the indices of those candidate blocks that satisfy all the core checks."""
        core = self.layers[:CORE_ROWS]
        for layer in (core[0][:, :_FIRST_CHECKS], *core[::-1]):
            candidates = candidates & ~_parity(words, layer).any(axis=0)
            if not candidates.any():
                break
        return np.flatnonzero(candidates)


@dataclass(frozen=True, eq=False)
class _Row:
    """The decoder's state for the Z checks of one row of the base graph, or of several rows side by side."""

    bits: Ints  # (degree, Z), without the row's own parity
    own_parity: Ratios  # (Z, blocks): its P(0) - P(1), which never changes
    messages: Ratios  # (degree, Z, blocks): from the checks to the bits

    @classmethod
    def of(cls, bits: Ints, own_parity: Ratios) -> "_Row":
        return cls(bits, own_parity, np.ones((*bits.shape, own_parity.shape[1]), np.float32))

    def select(self, blocks: Ints) -> "_Row":
        return _Row(self.bits, self.own_parity.take(blocks, axis=1), self.messages.take(blocks, axis=2))


@cache
def _layers(graph: int, z: int) -> tuple[Ints, ...]:
    return tuple(
        np.array([column * z + (np.arange(z) + shift) % z for column, shift in row.items()])
        for row in base_graph(graph, _SET_OF[z])
    )


@lru_cache(maxsize=16)
def _decoding_groups(code: Code, count: int) -> list[tuple[list[int], Ints]]:
    """Return the first `count` rows in the order in which they are processed, with their `_Row.bits`.

    Rows with few punctured bits, and few bits at all, give reliable messages soonest, so they come first.
    Rows of one length that share no bits are processed together, which saves calls into NumPy.
    """
    columns = [set(row) for row in base_graph(code.graph, 0)]
    punctured = set(range(PUNCTURED_COLUMNS))
    groups: list[list[int]] = []
    for row in sorted(range(count), key=lambda r: (len(columns[r] & punctured), len(columns[r]), -r)):
        for group in groups if row >= CORE_ROWS else ():
            alike = group[0] >= CORE_ROWS and len(columns[group[0]]) == len(columns[row])
            if alike and all(columns[row].isdisjoint(columns[other]) for other in group):
                group.append(row)
                break
        else:
            groups.append([row])
    bits = [*code.layers[:CORE_ROWS], *(layer[:-1] for layer in code.layers[CORE_ROWS:])]
    return [(group, np.hstack([bits[row] for row in group])) for group in groups]


def _parity(words: Bits, layer: Ints) -> Bits:
    return np.asarray(np.bitwise_xor.reduce(words.take(layer, axis=0), axis=0))


@np.errstate(over="ignore")  # A ratio that overflows means a certain bit, and the formulas handle that.
def _iterate(beliefs: Ratios, rows: list[_Row]) -> None:
    """Apply the tanh rule in place: a check sends each bit the product of the other bits' P(0) - P(1)."""
    # NumPy scatters several times faster if it sees all the blocks of one bit as a single item.
    item = np.dtype((np.void, beliefs.shape[1] * beliefs.itemsize))
    items = beliefs.view(item)[:, 0]
    for row in rows:
        messages = row.messages
        ratios = beliefs.take(row.bits, axis=0)
        ratios /= messages
        # P(0) - P(1) = 1 - 2 / (ratio + 1)
        soft = ratios + _ONE
        np.divide(_TWO, soft, soft)
        np.subtract(_BELOW_ONE, soft, soft)
        product = np.multiply.reduce(soft)
        product *= row.own_parity
        # The new message is (1 + p) / (1 - p), where p = product / soft.
        np.add(soft, product, messages)
        soft -= product
        messages /= soft
        ratios *= messages
        items[row.bits] = ratios.view(item)[..., 0]
