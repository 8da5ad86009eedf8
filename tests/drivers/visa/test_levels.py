"""Known levels over a known channel, through the waveform, SCPI and IQ scaling. `pytest -s` prints them."""

import numpy as np
import pytest
from instrument_sims import (
    ANALYZERS,
    GENERATORS,
    VNAS,
    capture,
    changed,
    decibels,
    edge,
    instruments,
    ready,
    small_bench,
    true_gain,
)

DEVICES = ("alpha", "bravo", "charlie")
PATTERNS = np.random.default_rng(1).integers(4, size=(4, 16))
COUNT = 2000
STEADY = slice(100, -100)


def tone(cycles):
    return np.exp(2j * np.pi * cycles * np.arange(COUNT) / 1800)


def amplitude(samples, cycles):
    return np.mean((samples * tone(cycles).conj())[STEADY])


@pytest.mark.parametrize("analyzer", ANALYZERS)
@pytest.mark.parametrize("generator", GENERATORS)
def test_a_known_level_reads_back_within_a_tenth_of_a_decibel(generator, analyzer):
    """The tone is off the carrier, so I and Q the wrong way round would read as nothing."""
    bench = changed(small_bench(generator=generator, analyzer=analyzer), "alpha", max_level_w=0.0123)
    errors_db = []
    with instruments(bench) as (sim, drivers):
        for level_w in (0.0123, 1e-3, 1e-7):
            ready(drivers["alpha"], np.sqrt(level_w) * tone(90))
            received = amplitude(capture(sim.world, drivers["receiver"], COUNT), 90)
            errors_db.append(decibels(received / np.sqrt(level_w) / true_gain(sim.world)))
    print(f"\n{generator} to {analyzer}: {np.abs(errors_db).max():.4f} dB")
    assert np.abs(errors_db).max() < 0.1


def latch(world, pattern, after_ns=0):
    world.latch(world.now_ns() + after_ns, world.bench.board.surface.pack(pattern))


def gains_by_capture(generators, analyzer):
    bench = small_bench(DEVICES, analyzer=analyzer, noise_w=3e-14)
    for name, model in zip(DEVICES, generators, strict=True):
        bench = changed(bench, name, model=model)
    cycles = dict(zip(DEVICES, (-180, 90, 270), strict=True))
    with instruments(bench) as (sim, drivers):
        for name in DEVICES:
            ready(drivers[name], 0.1 * tone(cycles[name]))
        gains = []
        for pattern in PATTERNS:
            latch(sim.world, pattern)
            samples = capture(sim.world, drivers["receiver"], COUNT)
            gains.append([amplitude(samples, cycles[name]) / 0.1 for name in DEVICES])
    return np.array(gains)


def gains_by_vna(model):
    bench = changed(small_bench(DEVICES, vna=model, noise_w=3e-14), "vna", if_bandwidth_hz=100)
    with instruments(bench) as (sim, drivers):
        vna, gains = drivers["vna"], []
        for name in DEVICES:
            vna.configure(bench.frequency_hz, name)
            vna.rf_on()
            vna.arm(len(PATTERNS), 20e-6)
            for step, pattern in enumerate(PATTERNS):
                after_ns = step * round((20e-6 + vna.point_time_s()) * 1e9)
                latch(sim.world, pattern, after_ns)
                edge(sim.world, after_ns)
            gains.append(vna.fetch())
    return np.transpose(gains)


def test_one_room_gives_the_same_gains_through_every_make():
    gains_db = decibels(
        [
            gains_by_capture(["smbv100b"] * 3, "fsw"),
            gains_by_capture(["n5182b"] * 3, "n9020b"),
            gains_by_capture(["smw200a", "n5172b", "smbv100b"], "n9030b"),
            gains_by_capture(["n5172b", "smw200a", "n5182b"], "fsv"),
            *map(gains_by_vna, VNAS),
        ]
    )
    spread_db = np.ptp(gains_db, axis=0).max()
    print(f"\nlargest spread between makes: {spread_db:.3f} dB")
    assert spread_db < 0.2
    assert np.ptp(gains_db[0]) > 6  # or agreeing would be easy
