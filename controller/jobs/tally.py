"""Running statistics over repeated frames, in memory that does not grow with their number."""

from collections import Counter, defaultdict
from typing import Any

import numpy as np

from ..verify.findings import Verdict, worst
from ..verify.outcome import Outcome

BIN_NS = 100


class Tally:
    def __init__(self) -> None:
        self._verdicts: Counter[str] = Counter()
        self._errors: Counter[int] = Counter()
        self._sums: defaultdict[str, float] = defaultdict(float)
        self._least_share = np.inf
        self._decoded: Counter[str] = Counter()

    @property
    def frames(self) -> int:
        return self._verdicts.total()

    @property
    def verdict(self) -> Verdict:
        return worst(self._verdicts)

    def add(self, outcome: Outcome) -> None:
        timeline = outcome.frame.timeline
        self._verdicts[outcome.verdict] += 1
        errors_ns = map(outcome.timing_error_ns, range(len(timeline.slots)))
        self._errors.update(round(error / BIN_NS) for error in errors_ns if error is not None)
        payloads = np.array([device.payload_bits for device in outcome.frame.problem.traffic.devices])
        share = float(np.min(outcome.link.supported_bits[payloads > 0] / payloads[payloads > 0]))
        self._least_share = min(self._least_share, share)
        self._sums["delay_s"] += timeline.plan.delay_s
        self._sums["airtime_s"] += timeline.airtime_s
        self._sums["share"] += share
        if delivery := outcome.delivery:
            self._decoded["lost"] += not all(delivery.intact)
            for device in map(delivery.describe_device, range(len(payloads))):
                self._decoded.update(
                    {key: device[key] for key in ("blocks", "block_errors", "delivered_bits")}
                )

    def describe(self) -> dict[str, Any]:
        """A frame's payload share is its worst device's supported bits over that device's payload."""
        frames = self.frames
        return {
            "frames": frames,
            "passed": self._verdicts["pass"],
            "failed": self._verdicts["fail"],
            "unverified": self._verdicts["unverified"],
            "pass_share": self._verdicts["pass"] / frames,
            "delay_s": self._sums["delay_s"] / frames,
            "airtime_s": self._sums["airtime_s"] / frames,
            "mean_payload_share": self._sums["share"] / frames,
            "least_payload_share": self._least_share,
            "timing_error_s": self._distribution(),
            **self._decoded,
            **(
                {"goodput_bps": self._decoded["delivered_bits"] / self._sums["airtime_s"]}
                if self._decoded
                else {}
            ),
        }

    def _distribution(self) -> dict[str, float] | None:
        if not self._errors:
            return None
        bins, counts = np.array(sorted(self._errors.items())).T
        errors_s = bins * BIN_NS / 1e9
        shares = {"min": 0, "p05": 0.05, "median": 0.5, "p95": 0.95, "max": 1}
        quantiles = np.quantile(errors_s, list(shares.values()), weights=counts, method="inverted_cdf")
        mean_s = float(np.average(errors_s, weights=counts))
        return {
            "count": int(counts.sum()),
            "mean": mean_s,
            "std": float(np.sqrt(np.average((errors_s - mean_s) ** 2, weights=counts))),
            **dict(zip(shares, quantiles.tolist(), strict=True)),
        }
