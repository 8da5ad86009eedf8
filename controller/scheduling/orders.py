"""The decoding orders that `Options.order` stands for."""

import itertools
from collections.abc import Sequence

import numpy as np

from .problem import Options
from .single import tdma_snr
from .traffic import Traffic


def ruled_orders(traffic: Traffic, best_gains: Sequence[float], options: Options) -> list[tuple[int, ...]]:
    """One order, or all of them for `exhaustive`. Without a rule it is the paper's: ascending I-TDMA SNR."""
    if not isinstance(options.order, str | None):
        return [tuple(options.order)]
    if options.order == "random":
        return [tuple(np.random.default_rng(options.seed).permutation(len(traffic.devices)).tolist())]
    snr = [tdma_snr(device, gain, traffic) for device, gain in zip(traffic.devices, best_gains, strict=True)]
    ascending = tuple(sorted(range(len(snr)), key=snr.__getitem__))
    if options.order == "exhaustive" and options.protocol != "tdma":
        return list(itertools.permutations(ascending))
    return [ascending[::-1] if options.order == "descending" else ascending]
