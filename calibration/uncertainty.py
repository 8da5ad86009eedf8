"""How well a calibration knows the channel, and the measurements that say so. Every field is an array."""

from dataclasses import dataclass

from ..drivers.arrays import Complexes, Floats, States


@dataclass(frozen=True, eq=False, kw_only=True)
class Uncertainty:
    """Variances of complex errors, in units of |h|^2."""

    direct_var: Floats  # (K,)
    cascaded_var: Floats  # (K, N)
    model_var: Floats  # (K,): error on unseen patterns that neither of those explains


@dataclass(frozen=True, eq=False, kw_only=True)
class Holdout:
    """Patterns that the fit did not see. After a power-only fit, only magnitudes mean anything."""

    patterns: States  # (M, N)
    measured: Complexes  # (M, K); NaN where a device was not measured
    predicted: Complexes  # (M, K)


@dataclass(frozen=True, eq=False, kw_only=True)
class DriftTrace:
    """The carrier phase that was removed."""

    time_s: Floats  # (T,)
    phase_rad: Floats  # (T, K); NaN where a device was not measured
