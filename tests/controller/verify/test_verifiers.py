"""Each verifier passes a good frame from the simulated bench, and catches faults planted in it."""

from dataclasses import replace

import numpy as np
import pytest
from benches import make_bench
from frames import true_frame_inputs

from irsctl.controller.jobs.opening import open_bench
from irsctl.controller.jobs.play import board_timing, play_frame, prepare_frame
from irsctl.controller.scheduling.evaluate import planned_bits, planned_snr
from irsctl.controller.scheduling.problem import Plan
from irsctl.controller.verify.air import verify_air
from irsctl.controller.verify.link import verify_link
from irsctl.controller.verify.log import verify_log, verify_timestamps
from irsctl.drivers.rig.playback import SteppedCapture
from irsctl.drivers.roles import Latch


def play(bench, problem, plan, faults=()):
    with open_bench(bench, dry_run=True, faults=faults) as rig:
        return play_frame(rig, prepare_frame(rig, problem, plan, board_timing(rig)))


def said(findings):
    return [f"{finding.level} {finding.verdict}: {finding.message}" for finding in findings]


@pytest.fixture(scope="module")
def good():
    return play(*true_frame_inputs())


@pytest.fixture(scope="module")
def stepped():
    return play(*true_frame_inputs(make_bench(board="opensourceris")))


@pytest.mark.parametrize("which", ["good", "stepped"])
def test_a_good_frame_measures_what_the_true_channel_gives(which, request):
    outcome = request.getfixturevalue(which)
    problem, plan = outcome.frame.problem, outcome.frame.timeline.plan
    assert said(outcome.findings) == []
    true_w = planned_snr(problem, plan) * problem.channel.noise_w
    assert 10 * np.log10(outcome.link.received_w.diagonal() / true_w.diagonal()) == pytest.approx(0, abs=0.15)
    assert outcome.link.noise_w == pytest.approx(3e-12, rel=0.2, abs=0)
    assert outcome.link.supported_bits == pytest.approx(planned_bits(problem, plan), rel=0.04)


def test_edges_are_found_where_the_diodes_are_half_settled(good):
    # The simulated diodes take 4 us, and the receiver's trigger is up to 1.5 us late.
    assert [good.timing_error_ns(n) for n in range(3)] == pytest.approx([1250] * 3, abs=2000)


def test_a_stepped_frame_reports_its_gaps(stepped):
    gaps_s = [slot["gap_s"] for slot in stepped.describe()["slots"]]
    assert gaps_s[0] is None
    assert min(gaps_s[1:]) > 6.3e-3  # the wire time of one write


@pytest.mark.parametrize(
    ("board", "fault", "expected", "clean_level"),
    [
        ("irsctl-pin", "late-switch", "log fail: slot 3: the board logged the switch", "link"),
        ("irsctl-pin", "silent-lag", "air fail: slot 2: on the air, the pattern changed 15", "log"),
        ("irsctl-pin", "stuck-pattern", "air fail: slot 3: the pattern did not change", "log"),
        ("irsctl-pin", "missed-trigger", "link fail: device charlie", "log"),
        ("opensourceris", "silent-lag", "air fail: slot 3: the pattern had not changed", "log"),
        ("opensourceris", "stuck-pattern", "air fail: slot 3: the pattern had not changed", "log"),
        ("opensourceris", "missed-trigger", "link fail: device charlie", "log"),
    ],
)
def test_a_faulty_bench_fails(board, fault, expected, clean_level):
    outcome = play(*true_frame_inputs(make_bench(board=board)), faults=[fault])
    assert outcome.verdict == "fail"
    assert any(line.startswith(expected) for line in said(outcome.findings)), said(outcome.findings)
    assert outcome.describe()["levels"][clean_level] == "pass"


@pytest.mark.parametrize("board", ["irsctl-pin", "opensourceris"])
@pytest.mark.parametrize("faults", [[], ["stuck-pattern"]])
def test_a_switch_too_faint_to_see_is_unverified_and_never_a_pass(board, faults):
    bench, problem, plan = true_frame_inputs(make_bench(board=board), payload_bits=1)
    nearly = plan.slots[0].pattern.copy()
    nearly[0] ^= 1
    faint = Plan(plan.order, (plan.slots[0], replace(plan.slots[1], pattern=nearly)))
    outcome = play(bench, problem, faint, faults)
    assert outcome.verdict != "pass"
    assert [finding.verdict for finding in outcome.findings if finding.slot == 1] == ["unverified"]


def test_a_pattern_that_does_not_change_needs_no_edge():
    bench, problem, plan = true_frame_inputs(payload_bits=1)
    same = Plan(plan.order, (plan.slots[0], replace(plan.slots[1], pattern=plan.slots[0].pattern)))
    outcome = play(bench, problem, same)
    assert (outcome.verdict, outcome.seen[1].edge_ns) == ("pass", None)


@pytest.mark.parametrize(
    ("spoil", "expected"),
    [
        (lambda log: log[:2] + log[3:], "slot 2: the switch is missing"),
        (lambda log: [log[0], log[2], log[1], *log[3:]], "out of order"),
        (lambda log: [*log, log[-1]], "repeated"),
        (
            lambda log: [log[0], replace(log[1], as_uploaded=False), *log[2:]],
            "slot 1: the switch latched the wrong",
        ),
        (lambda log: [*log[:3], replace(log[3], at_ns=log[3].at_ns + 15_000), *log[4:]], "15.0 us late"),
        (lambda log: [*log[:3], replace(log[3], at_ns=log[3].at_ns - 15_000), *log[4:]], "15.0 us early"),
    ],
)
def test_the_log_check_catches(good, spoil, expected):
    (line,) = said(verify_log(good.frame, spoil([Latch(**entry) for entry in good.board_log]))[1])
    assert line.startswith("log fail")
    assert expected in line


def test_the_timestamp_check_catches_haste_and_a_wrong_read_back(stepped):
    first, second, third = (SteppedCapture(np.zeros(1), **entry) for entry in stepped.board_log)
    spoilt = [
        first,
        replace(second, read_back=False),
        replace(third, acknowledged_ns=third.triggered_ns + 10**6),
    ]
    lines = said(verify_timestamps(stepped.frame, spoilt)[1])
    assert ["slot 2: the board read back" in lines[0], "slot 3: it began" in lines[1]] == [True, True]


def test_the_air_check_catches_an_early_switch(good):
    samples, offset = good.samples.copy(), good.frame.timeline.sample(good.frame.probe_offset_ns)
    samples[offset:-32] = good.samples[offset + 32 :]  # a whole period of the tones
    lines = said(verify_air(good.frame, samples)[1])
    assert len(lines) == 3
    assert all(line.startswith("air fail") and "early" in line for line in lines)


def test_the_air_check_catches_a_transmitter_that_runs_into_a_guard(good):
    samples, offset = good.samples.copy(), good.frame.timeline.sample(good.frame.probe_offset_ns)
    samples[32:offset] = good.samples[: offset - 32]
    assert any(
        "slot 2: the guard before it is not silent" in line
        for line in said(verify_air(good.frame, samples)[1])
    )


def test_the_link_check_catches_interference_and_a_device_that_should_be_silent(good):
    frame, span = good.frame, good.frame.timeline.slots[2].samples
    alpha = frame.pilots.tones(len(good.samples))[0]
    jammer = np.random.default_rng(0).standard_normal(2 * len(good.samples)).view(complex)
    for intruder in (alpha, jammer):
        samples = good.samples.copy()
        samples[span.start : span.stop] += 1e-5 * intruder[span.start : span.stop]
        link, _ = verify_link(frame, samples)
        assert link.noise_w[2] > 20 * good.link.noise_w[2]
        assert link.supported_bits[2] < good.link.supported_bits[2] - 1000
