from dataclasses import replace

import pytest
from benches import make_bench
from commands import irsctl, irsctl_json, write_bench

from irsctl.drivers.sim import world
from irsctl.drivers.sim.launch import simulate

BENCH = make_bench(rows=4, columns=4, timeout_s=1.0)


def problems(path, *options):
    result = irsctl_json("doctor", "--bench", path, *options, status=3)
    return {
        (check["equipment"], check["subject"]): check["detail"]
        for check in result["checks"]
        if check["status"] == "problem"
    }


def test_a_healthy_bench_has_its_clock_and_latency_measured(tmp_path):
    result = irsctl_json("doctor", "--bench", write_bench(tmp_path / "b.yaml", BENCH), "--dry-run")
    details = {
        check["subject"]: check["detail"] for check in result["checks"] if check["equipment"] == "board"
    }
    assert (result["ok"], result["simulated"]) == (True, True)
    assert float(details["clock error"].split()[3]) == pytest.approx(world.BOARD_CLOCK_ERROR * 1e6, abs=6)
    assert "A write takes" in details["latency"]


def test_every_problem_is_listed_at_once(tmp_path):
    faults = ["--fault", "missed-trigger", "--fault", "clock-error", "--fault", "silent-lag"]
    alpha, *others = BENCH.transmitters
    bench = replace(BENCH, transmitters=(replace(alpha, max_level_w=1e3), *others))
    found = problems(write_bench(tmp_path / "b.yaml", bench), "--dry-run", *faults)
    assert found.keys() == {
        ("alpha", "ranges"),
        ("charlie", "trigger"),
        ("board", "clock error"),
        ("board", "switch lag"),
    }
    assert "trigger cable" in found["charlie", "trigger"]
    assert float(found["board", "clock error"].split()[3]) == pytest.approx(2000, abs=20)


def test_a_missing_reference_shows_at_every_instrument(tmp_path):
    found = problems(write_bench(tmp_path / "b.yaml", BENCH), "--dry-run", "--fault", "no-reference")
    assert {name for name, subject in found if subject == "reference and health"} == {
        *BENCH.devices,
        "receiver",
    }


def test_a_second_instrument_on_its_own_reference_shows_on_the_air(tmp_path):
    *others, charlie = BENCH.transmitters
    bench = replace(
        BENCH,
        transmitters=(*others, replace(charlie, external_reference=False)),
        receiver=replace(BENCH.receiver, external_reference=False),
    )
    assert ("charlie", "carrier offset") in problems(write_bench(tmp_path / "b.yaml", bench), "--dry-run")


def test_trigger_skew_is_measured(tmp_path, monkeypatch):
    monkeypatch.setattr(world, "MAX_SKEW_NS", 100_000)
    found = problems(write_bench(tmp_path / "b.yaml", BENCH), "--dry-run")
    assert "Raise `trigger_skew` from 5 us" in " ".join(found.values())


def test_a_wrong_model_and_a_dead_link_hide_nothing_else(tmp_path):
    with simulate(BENCH) as simulated:
        simulated.links["bravo"].lost = "gone"
        bench = replace(simulated.bench, receiver=replace(simulated.bench.receiver, model="n9020b"))
        found = problems(write_bench(tmp_path / "b.yaml", bench))
        assert not simulated.world.has_radiated
    assert {("bravo", "identity"), ("receiver", "identity")} <= found.keys()


def test_a_vna_that_misses_its_triggers(tmp_path):
    bench = write_bench(tmp_path / "b.yaml", make_bench(rows=4, columns=4, vna="pna", timeout_s=1.0))
    assert problems(bench, "--dry-run", "--fault", "missed-trigger").keys() == {("vna", "trigger")}


def test_no_rf_means_none(tmp_path):
    with simulate(BENCH) as simulated:
        assert (
            "skipped"
            in irsctl(
                "doctor", "--bench", write_bench(tmp_path / "b.yaml", simulated.bench), "--no-rf"
            ).stdout
        )
        assert not simulated.world.has_radiated


def test_conformance_passes_the_simulator_and_fails_a_late_board(tmp_path):
    bench = write_bench(tmp_path / "b.yaml", BENCH)
    assert len(irsctl_json("doctor", "--bench", bench, "--dry-run", "--conformance")["checks"]) > 10
    assert problems(bench, "--dry-run", "--conformance", "--fault", "late-switch")
