"""The simulated instruments spend the bench time that `simulation:` states, where real ones do."""

import numpy as np
import pytest
from instrument_sims import edge, instruments, small_bench

TIMES = {"load_time_s": 7.0, "rf_switch_time_s": 1.0, "arm_time_s": 2.0, "fetch_time_s": 3.0}


def seconds(world, action, *arguments):
    before_ns = world.now_ns()
    action(*arguments)
    return round((world.now_ns() - before_ns) * 1e-9, 1)


@pytest.mark.parametrize(("generator", "analyzer"), [("smbv100b", "fsw"), ("n5182b", "n9020b")])
def test_generators_and_analyzers_take_their_time(generator, analyzer):
    with instruments(small_bench(generator=generator, analyzer=analyzer, **TIMES)) as (sim, drivers):
        world, source, receiver = sim.world, drivers["alpha"], drivers["receiver"]
        assert seconds(world, source.load, np.zeros(100, complex)) == 7
        assert [seconds(world, source.rf_on) for _ in range(2)] == [1, 0]
        assert seconds(world, receiver.arm, 100) == 2
        edge(world)
        assert seconds(world, receiver.fetch) == 3
        assert [seconds(world, source.rf_off) for _ in range(2)] == [1, 0]


@pytest.mark.parametrize("model", ["pna", "znb"])
def test_a_vna_takes_its_time(model):
    with instruments(small_bench(vna=model, **TIMES)) as (sim, drivers):
        vna = drivers["vna"]
        assert [seconds(sim.world, step) for step in (vna.rf_on, vna.measure, vna.rf_off)] == [1, 2 + 3, 1]
