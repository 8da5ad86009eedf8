"""The noise that a strong signal brings with it, such as its carrier's phase noise.

Random patterns give weak signals, so training hardly sees it. Under a focused pattern it can outweigh the
receiver's own noise, and a plan that ignored it would fail.
"""

from functools import partial

import numpy as np

from ...common.arrays import Floats, States
from ...common.limits import MAX_FRAME_SAMPLES
from ...drivers.rig.playback import play_pattern
from ...drivers.rig.rig import Rig
from ..signal.pilots import Pilots

SAMPLES = 32_768
LEAST_EXCESS = 2.0  # standard deviations of the noise reading; a smaller rise is taken for chance


def measure_distortion(rig: Rig, patterns: States, noise_w: float) -> Floats:
    """Under each device's best pattern, (K, N), the rise in noise over the power received, (K,)."""
    bench, pilots = rig.bench, Pilots.for_bench(rig.bench)
    count = min(SAMPLES, rig.receiver.max_samples(), MAX_FRAME_SAMPLES // len(patterns))
    levels_w = np.array([part.pilot_level_w for part in bench.transmitters])
    waveforms = dict(zip(bench.devices, np.sqrt(levels_w)[:, None] * pilots.tones(count), strict=True))
    settled = int((bench.board.settling_s + bench.timing.trigger_skew_s) * bench.sample_rate_hz)
    clean = range(min(settled + count // 32, count // 2), count - count // 32)
    shares = []
    for pattern in patterns:
        samples = rig.retrying(partial(play_pattern, rig, bench.board.surface.pack(pattern), waveforms))
        reading = pilots.read(samples, clean)
        excess_w, doubt_w = reading.noise_w - noise_w, reading.noise_w / np.sqrt(reading.noise_bins)
        shares.append(
            (excess_w + doubt_w) / reading.power_w.sum() if excess_w > LEAST_EXCESS * doubt_w else 0.0
        )
    return np.array(shares)
