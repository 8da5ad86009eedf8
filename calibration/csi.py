"""Channel state information: `h_k = direct[k] + sum_n cascaded[k, n] * c[n]`, with no conjugates."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..drivers.arrays import Complexes, Floats, Ints, States
from ..drivers.errors import InputError
from .uncertainty import DriftTrace, Holdout, Uncertainty


@dataclass(frozen=True, eq=False, kw_only=True)
class Csi:
    """K devices, N elements, S states. Whatever is None is not known."""

    direct: Complexes  # (K,)
    cascaded: Complexes  # (K, N)
    noise_w: float | None  # in `bandwidth_hz`
    devices: tuple[str, ...] | None = None  # without names, rows match the traffic by position
    states: Complexes | None = None  # (S,): the table that `cascaded` was fitted against
    response: Complexes | None = None  # (K, N, S): learnt; it replaces `cascaded[k, n] * states[s]`
    groups: Ints | None = None  # (N,): elements that were only ever switched together share a label
    dead: Mapping[int, int] = field(default_factory=dict)  # element -> the state to keep it in
    shape: tuple[int, int] | None = None  # rows, columns
    frequency_hz: float | None = None
    bandwidth_hz: float | None = None
    measured_at: str | None = None  # ISO 8601, with its time zone
    simulated: bool = False
    coherent: bool = True  # False after a power-only fit, which leaves each device's phase open
    tx_power_w: float | None = None  # behind a table of received powers
    relative: bool = False  # the transmit power is unknown, and the gains assume 1 mW
    floor: Floats | None = None  # (K,): what a power reading holds beyond |h|^2, such as the meter's noise
    uncertainty: Uncertainty | None = None
    holdout: Holdout | None = None
    drift: DriftTrace | None = None
    notes: tuple[str, ...] = ()  # for the user: what could not be identified, flagged elements
    provenance: Mapping[str, Any] = field(default_factory=dict)  # JSON: method, counts, identities, versions

    def predict(self, patterns: Ints | States) -> Complexes:
        """The gains, (M, K), under patterns of states, (M, N)."""
        if self.response is not None:
            parts = [(patterns == s) @ self.response[:, :, s].T for s in range(self.response.shape[2])]
            return np.asarray(self.direct + sum(parts))
        if self.states is None:
            raise InputError("This CSI has no state table, so it cannot predict a pattern of states.")
        return np.asarray(self.direct + self.states[patterns] @ self.cascaded.T)
