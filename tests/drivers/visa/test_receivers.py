"""Analyzer and VNA drivers against their simulators."""

import numpy as np
import pytest
from instrument_sims import Console, capture, changed, edge, instruments, ready, small_bench, true_gain

from irsctl.common.errors import BenchError, OverloadError

each_analyzer = pytest.mark.parametrize("model", ["fsw", "n9020b"])
each_vna = pytest.mark.parametrize("model", ["pna", "znb"])


@each_analyzer
def test_a_capture_has_the_length_asked_for_and_takes_only_virtual_time(model):
    with instruments(small_bench(analyzer=model)) as (sim, drivers):
        for count in (1, 777, 100_001):
            before_ns = sim.world.now_ns()
            assert capture(sim.world, drivers["receiver"], count).shape == (count,)
            assert sim.world.now_ns() - before_ns > count * 1000
        with pytest.raises(BenchError, match="Arm it first"):
            drivers["receiver"].fetch()
        with pytest.raises(BenchError, match="Shorten the frame"):
            drivers["receiver"].arm(drivers["receiver"].max_samples() + 1)


@each_analyzer
@pytest.mark.usefixtures("no_patience")
def test_a_missed_trigger_names_the_cable_and_never_gives_the_last_capture(model):
    with instruments(small_bench(analyzer=model)) as (sim, drivers):
        receiver = drivers["receiver"]
        capture(sim.world, receiver, 10)
        receiver.arm(10)
        with pytest.raises(
            BenchError, match=r"receiver: it saw no trigger. Check the trigger cable"
        ) as caught:
            receiver.fetch()
        assert type(caught.value) is BenchError
        assert len(capture(sim.world, receiver, 10)) == 10


@each_analyzer
def test_overload_follows_the_range_that_was_set(model):
    with instruments(small_bench(analyzer=model), ["overload"]) as (sim, drivers):
        drivers["receiver"].arm(100)
        edge(sim.world)
        with pytest.raises(OverloadError, match="Raise its reference level"):
            drivers["receiver"].fetch()
    bench = changed(small_bench(analyzer=model), "receiver", reference_level_w=0.2)
    with instruments(bench, ["overload"]) as (sim, drivers):
        assert abs(capture(sim.world, drivers["receiver"], 100)[50]) ** 2 == pytest.approx(0.1, rel=0.01)


def test_an_old_overload_does_not_spoil_the_next_capture():
    with instruments(changed(small_bench(), "receiver", reference_level_w=1e-14)) as (sim, drivers):
        ready(drivers["alpha"], np.full(100, 0.1))
        drivers["receiver"].arm(100)
        edge(sim.world)
        assert Console(sim.simulators["receiver"])("*OPC?") == "1"
        drivers["alpha"].rf_off()
        sim.world.sleep(1.0)
        assert np.abs(capture(sim.world, drivers["receiver"], 100)).max() < 1e-8


@pytest.mark.parametrize(("generator", "analyzer"), [("smbv100b", "fsw"), ("n5182b", "n9020b")])
@pytest.mark.usefixtures("no_patience")
def test_a_missing_reference_is_diagnosed_with_its_fix(generator, analyzer):
    bench = small_bench(("alpha", "bravo"), generator=generator, analyzer=analyzer)
    with instruments(bench) as (_, drivers):
        assert [driver.diagnose() for driver in drivers.values()] == [[]] * 3
    with instruments(changed(bench, "bravo", external_reference=False), ["no-reference"]) as (_, drivers):
        assert drivers["bravo"].diagnose() == []
        for name in ("alpha", "receiver"):
            (fault,) = drivers[name].diagnose()
            assert "Connect the reference" in fault


@pytest.mark.parametrize(("own", "locked"), [(["alpha"], True), (["alpha", "receiver"], False)])
def test_only_one_instrument_can_supply_the_reference(own, locked):
    bench = small_bench(drift=0.0)
    for name in own:
        bench = changed(bench, name, external_reference=False)
    with instruments(bench) as (sim, drivers):
        ready(drivers["alpha"], np.full(1000, 0.1))
        samples = capture(sim.world, drivers["receiver"], 1000)
        assert (abs(np.angle(samples[900] / samples[100])) < 0.01) == locked


@each_vna
def test_a_vna_measures_the_chosen_port_with_its_phase(model):
    bench = changed(small_bench(vna=model), "vna", ports={"alpha": 3, "bravo": 12}, receiver_port=2)
    with instruments(bench) as (sim, drivers):
        vna = drivers["vna"]
        assert vna.diagnose() == []
        assert not sim.world.has_radiated
        for device in ("bravo", "alpha"):
            vna.configure(5.5e9, device)
            assert not sim.world.rf_on
            assert abs(vna.measure()) < 1e-9
            vna.rf_on()
            assert vna.measure() == pytest.approx(true_gain(sim.world, device), rel=1e-3)
        with pytest.raises(BenchError, match="no port for 'charlie'"):
            vna.configure(5.5e9, "charlie")


@each_vna
def test_a_vna_point_waits_for_its_delay(model):
    with instruments(small_bench(vna=model)) as (sim, drivers):
        world, pattern = sim.world, np.arange(16) % 4
        drivers["vna"].arm(1, 300e-6)
        drivers["vna"].rf_on()  # which must not lose the pending completion
        edge(world)
        world.latch(world.now_ns() + 250_000, world.bench.board.surface.pack(pattern))
        assert drivers["vna"].fetch()[0] == pytest.approx(true_gain(world, pattern=pattern), rel=1e-3)


@each_vna
@pytest.mark.usefixtures("no_patience")
def test_an_edge_that_comes_too_early_is_a_missed_trigger(model):
    with instruments(small_bench(vna=model)) as (sim, drivers):
        drivers["vna"].arm(2, 0.0)
        edge(sim.world)
        edge(sim.world, after_ns=60_000)
        with pytest.raises(BenchError, match=r"did not see all of its 2 triggers. Check the trigger cable"):
            drivers["vna"].fetch()
        assert abs(drivers["vna"].measure()) < 1e-9


@each_vna
def test_a_bandwidth_that_the_vna_rounds_is_refused(model):
    bench = changed(small_bench(vna=model), "vna", if_bandwidth_hz=4e3)
    with instruments(bench, configure=False) as (_, drivers):
        vna = drivers["vna"]
        with pytest.raises(BenchError, match="SENS1:BAND reads back as '5000', not 4000"):
            vna.configure(5.5e9, "alpha")
