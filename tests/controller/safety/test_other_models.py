"""Instruments that answer as another model than the bench file says."""

from contextlib import contextmanager

import pytest
from benches import make_bench
from commands import irsctl, irsctl_json, write_bench, write_traffic
from instrument_sims import Console, changed, instruments

from irsctl.common.errors import BenchError
from irsctl.controller import api
from irsctl.drivers.sim.launch import simulate


@contextmanager
def answering_as(model, name, **choices):
    """The simulator, and a bench file's view of it that knows nothing of the other model."""
    bench = changed(
        make_bench(("a",), rows=2, columns=2, noise_w=1e-13, **choices), name, options={"accept_model": model}
    )
    with simulate(bench) as simulated:
        yield simulated, changed(simulated.bench, name, options={})


@pytest.mark.parametrize(
    ("model", "name", "choices"),
    [
        ("N5182A", "a", {"generator": "n5182b"}),
        ("N9010A", "receiver", {"analyzer": "n9020b"}),
        ("E8362B", "vna", {"vna": "pna"}),
        ("ZND-2Port", "vna", {"vna": "znb"}),
    ],
)
def test_a_sibling_is_taken_as_it_is(model, name, choices):
    with answering_as(model, name, **choices) as (_, bench), api.open_bench(bench) as rig:
        identity = api.calibrate(rig).provenance["identities"][name]
    assert (identity["model"], "driven_as" in identity) == (model, False)


def test_another_model_needs_the_override_which_the_record_shows(tmp_path, caplog):
    with answering_as("E4438C", "a", generator="n5182b") as (simulated, bench):
        for refused in (bench, changed(bench, "a", options={"accept_model": "E4438"})):
            with (
                pytest.raises(BenchError, match=r"`options: \{accept_model: E4438C\}`"),
                api.open_bench(refused),
            ):
                pass
        path = write_bench(tmp_path / "bench.yaml", changed(bench, "a", options={"accept_model": "e4438c"}))
        with api.open_bench(api.load_bench(path)) as rig:
            traffic = api.load_traffic(write_traffic(tmp_path / "traffic.yaml", {"a": 2000}))
            run = api.run_schedule(rig, api.calibrate(rig), traffic, tmp_path / "run")
    assert {"model": "E4438C", "driven_as": "n5182b"}.items() <= run.summary["identities"]["a"].items()
    assert "driving this E4438C as model n5182b" in caplog.text
    assert not simulated.world.rf_on


@pytest.mark.parametrize(
    ("model", "name", "choices"),
    [("E8267D", "a", {"generator": "n5182b"}), ("SMB100A", "a", {}), ("E5080B", "vna", {"vna": "pna"})],
)
def test_safe_switches_off_any_source_of_the_make(tmp_path, model, name, choices):
    with answering_as(model, name, **choices) as (simulated, bench):
        Console(simulated.simulators[name])("OUTP ON")
        assert irsctl_json("safe", "--bench", write_bench(tmp_path / "bench.yaml", bench))["off"] == [name]
        assert not simulated.world.rf_on


def test_safe_takes_no_other_instrument_of_the_make_for_a_generator(tmp_path):
    """Its output would read back as off, while the generator stayed on somewhere else."""
    with (
        simulate(make_bench(("a",), vna="pna")) as other,
        simulate(make_bench(("a",), generator="n5182b")) as simulated,
    ):
        Console(other.simulators["vna"])("OUTP ON")
        bench = changed(simulated.bench, "a", address=other.bench.vna.address)
        result = irsctl("safe", "--bench", write_bench(tmp_path / "bench.yaml", bench), status=3)
        assert other.world.rf_on == {"vna"}
    assert "RF MAY STILL BE ON at a" in result.stderr


def test_a_driver_that_outlives_its_rig_does_not_reconnect():
    with instruments(make_bench(("a",))) as (simulated, drivers):
        drivers["a"].close()
        with pytest.raises(BenchError, match="its connection is closed"):
            drivers["a"].configure(1e9, 1e6)
        assert Console(simulated.simulators["a"])("FREQ?") == "5500000000"
