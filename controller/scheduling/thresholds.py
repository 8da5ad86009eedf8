"""Where I-HMA collapses to I-NOMA or to I-TDMA: the paper's Propositions 2 and 4.

Devices and gains (SNR per watt) are listed in the plan's order, and each function returns one threshold for
every device after the first, (K - 1,). The thresholds hold for the patterns that gave these gains, on the
paper's ideal link. They do not prove that other patterns cannot do better.
"""

import math

import numpy as np

from ...common.arrays import Floats
from .single import payload_nats, tdma_duration
from .traffic import Traffic


def noma_payloads_bits(traffic: Traffic, gains: Floats) -> Floats:
    """`L_k^no` of (7): what device k delivers during the first device's slot, with all at full power.

    Under power limits I-HMA equals I-NOMA if no later payload is above its threshold. `gains` is (K,).
    """
    snr = gains * [device.max_power_w for device in traffic.devices]
    rates = np.diff(np.log1p(snr.cumsum()), prepend=0)
    return np.asarray(traffic.devices[0].payload_bits * rates[1:] / rates[0])


def noma_energies_j(traffic: Traffic, gains: Floats) -> Floats:
    """`E_k^no` of (9): what device k must spend to finish during the first device's slot.

    Under energy limits I-HMA equals I-NOMA if no later budget is below its threshold. `gains` is (K,).
    """
    first_s = tdma_duration(traffic.devices[0], gains[0], traffic)
    rates = np.array([payload_nats(device, traffic) for device in traffic.devices]) / first_s
    with np.errstate(over="ignore", divide="ignore"):
        return np.asarray(first_s * np.expm1(rates[1:]) * np.exp(rates.cumsum()[:-1]) / gains[1:])


def tdma_energies_j(traffic: Traffic, gains: Floats) -> Floats:
    """`E_k^td` of (10): the budget at which device k's water-filling starts to spill into an earlier slot.

    Under energy limits I-HMA equals I-TDMA if no later budget is above its threshold. `gains[k, i]` is
    device k's gain under slot i's pattern, (K, K).
    """
    nats = np.array([payload_nats(device, traffic) for device in traffic.devices])
    own = gains.diagonal()
    rates = nats / [tdma_duration(device, own[k], traffic) for k, device in enumerate(traffic.devices)]
    thresholds = []
    for k in range(1, len(nats)):
        # (11): the earlier slot in which noise and interference stand lowest against this device's gain.
        best = (gains[k, :k] / np.exp(rates[:k])).max()
        snr = own[k] / best - 1 if best > 0 else math.inf
        if 0 < snr < math.inf:
            thresholds.append(nats[k] / own[k] * snr / math.log1p(snr))
        else:
            thresholds.append(max(snr, 0.0))
    return np.array(thresholds)
