"""The C firmware and the Python simulator, which share no code, against the specification and each other."""

import random
import shutil
import struct
from contextlib import closing
from dataclasses import replace

import pytest
from boards_support import (
    FIRMWARE,
    build_firmware,
    failures,
    firmware_terminal,
    golden_vectors,
    lone_board,
    random_patterns,
    run_firmware,
)

from irsctl.common.errors import InputError
from irsctl.drivers.boards.conformance import check_conformance
from irsctl.drivers.boards.framing import Decoder, Packet, encode
from irsctl.drivers.boards.pin_board import PinBoard
from irsctl.drivers.boards.protocol import Command, Phase, Reason
from irsctl.drivers.roles import Latch, Step
from irsctl.drivers.sim.boards.pin_board import SimulatedPinBoard
from irsctl.drivers.sim.launch import simulate
from irsctl.drivers.sim.world import World

CHECKS = 14


def simulator(version="1.1"):
    # At the host port's pace, so that a short sequence has ended on both by the next request.
    bench = lone_board(options={"baud": "20000", "simulated_protocol": version})
    return SimulatedPinBoard(bench.board, World(bench)).connect()


@pytest.mark.parametrize("version", ["1.0", "1.1"])
def test_golden_vectors_on_the_simulator(version):
    feed = simulator(version)
    for comment, request, reply in golden_vectors():
        assert feed(request) == reply, comment


def test_golden_vectors_on_the_firmware(firmware, old_firmware):
    _, requests, replies = zip(*golden_vectors(), strict=True)
    for program in (firmware, old_firmware):
        assert run_firmware(program, b"".join(requests))[0] == b"".join(replies)


def test_the_golden_vectors_cover_every_command_and_refusal():
    vectors = golden_vectors() + golden_vectors("vectors-1.1.txt")
    replies = [packet for *_, reply in vectors for packet in Decoder().feed(reply)]
    assert {reply.kind for reply in replies} == {0xFE, 0xFF, *(command + 0x80 for command in Command)}
    assert {reply.body[0] for reply in replies if reply.kind == 0xFE} == set(Reason)


def test_the_firmware_drives_its_pins_as_the_vectors_say(firmware):
    _, trace = run_firmware(firmware, b"".join(request for _, request, _ in golden_vectors()))
    ticks, events = zip(*(line.split(maxsplit=1) for line in trace), strict=True)
    blank, a, b, c = (f"latch {digits}" for digits in ("00" * 64, "1b" * 64, f"c0{'00' * 62}01", "ff" * 64))
    assert events == (blank, a, b, a, "trigger", b, "trigger", c, "trigger", b, "trigger")
    assert [(int(tick) - int(ticks[3])) % 2**32 for tick in ticks[3:9]] == [0, 0, 100, 100, 300, 300]


def test_the_firmware_triggers_a_frame_once_and_keeps_time_as_its_timer_wraps(firmware):
    starts = range(0, 1_000_000, 250_000)
    bodies = [
        (1, b""),
        (4, struct.pack("<HIB", 4, 1_000_000, 0)),
        (5, bytes(4) + b"".join(struct.pack("<I64s", tick, b"\1") for tick in starts)),
        (6, bytes(4)),
    ]
    wire = b"".join(encode(Packet(kind, 1, number, body)) for number, (kind, body) in enumerate(bodies))
    _, (_, *trace) = run_firmware(firmware, wire + bytes(3000))
    latches = [int(line.split()[0]) for line in trace if "latch" in line]
    assert latches[-1] < latches[0]
    assert [(tick - latches[0]) % 2**32 for tick in latches] == list(starts)
    assert [line for line in trace if "trigger" in line] == [f"{latches[0]} trigger"]


def fuzzed_requests(rng, count):
    """Mostly plausible requests, so that every phase is reached, with wrong fields, repeats and noise."""
    session, number = 1, 0
    for _ in range(count):
        steps = rng.randint(1, 4)
        end_tick = rng.choice([steps * 20 - 1, steps * 20, 900, 2**31 - 1, 2**31])
        image = b"".join(struct.pack("<I", 20 * step) + rng.randbytes(64) for step in range(steps))
        cut, pattern = rng.randrange(1, 64), rng.randbytes(64)
        begin = (4, struct.pack("<HIB", steps, end_tick, rng.randrange(2)))
        upload = [begin, (5, bytes(4) + image[:cut]), (5, struct.pack("<I", cut) + image[cut:])]
        # The simulator's STATUS jumps to the end of a sequence, so a long one is stopped first.
        look = [(9, b""), (7, b""), (8, struct.pack("<H", rng.randrange(5))), (3, struct.pack("<I", cut + 1))]
        story = rng.choice(
            [
                [(1, rng.randbytes(rng.choice([0, 300, 1024, 1025])))],
                [(2, bytes(4) + pattern[:cut]), (2, struct.pack("<I", cut) + pattern[cut:])],
                upload,
                [*upload[:2], (7, b""), upload[2]],
                [(6, bytes(4)), (3, bytes(4))],
                [(11, bytes(4)), (7, b""), (10, b""), (rng.choice([3, 6, 11]), bytes(4))],
                [
                    (
                        rng.choice([0, 2, 3, 4, 5, 8, 9, 10, 12, 0x87]),
                        rng.randbytes(rng.choice([0, 2, 4, 5, 7, 70])),
                    )
                ],
            ]
        )
        for kind, body in [*story, *look]:
            number += 1
            session = rng.randrange(1, 4) if kind == 1 else session
            wire = bytearray(encode(Packet(kind, session, number % 2**16, body)))
            mishap = rng.randrange(40) if kind not in (1, 9) else None
            if mishap == 0:
                wire[rng.randrange(len(wire))] ^= 1 << rng.randrange(8)
            elif mishap == 1:
                del wire[rng.randrange(len(wire))]
            elif mishap == 2:
                wire[:0] = rng.randbytes(rng.randrange(2000)).replace(b"\0", rng.choice([b"\0", b"\1"]))
            elif mishap == 3:
                wire *= 2
            yield bytes(wire)


@pytest.mark.parametrize("seed", range(3))
def test_both_parsers_give_the_same_answers_to_corrupted_streams(firmware, seed):
    stream = b"".join(fuzzed_requests(random.Random(seed), 1000))
    replies = Decoder().feed(run_firmware(firmware, stream)[0])
    assert replies == Decoder().feed(simulator()(stream))
    assert {reply.body[0] for reply in replies if reply.kind == 0xFE} >= set(Reason) - {Reason.NO_SESSION}
    assert {reply.body[0] for reply in replies if reply.kind == 0x87} == set(Phase) - {3, 6}


def test_both_parsers_survive_random_bytes(firmware):
    _, hello, reply = golden_vectors()[1]
    stream = random.Random(1).randbytes(500_000) + hello
    sent = run_firmware(firmware, stream)[0]
    assert sent.endswith(reply)
    assert sent == simulator()(stream)


@pytest.mark.parametrize("shape", [(16, 16, 2), (1, 3, 1), (40, 41, 3)])
def test_the_simulator_conforms(shape):
    with simulate(lone_board(shape=shape)) as sim:
        results = check_conformance(sim.bench.board)
    assert (failures(results), len(results)) == ({}, CHECKS)


def test_the_firmware_conforms_and_serves_the_driver(firmware):
    steps = [Step(index * 50_000, packed) for index, packed in enumerate(random_patterns(512, 64))]
    with firmware_terminal(firmware) as (path, _):
        settings = lone_board(address=path).board
        results = check_conformance(settings)
        with closing(PinBoard(settings)) as board:
            assert board.open().simulated
            assert board.read_pattern() == bytes(64)
            board.upload(steps, 200_000_000, "frame")
            board.start()
            assert board.finish() == tuple(Latch(i, step.start_ns, True) for i, step in enumerate(steps))
    assert (failures(results), len(results)) == ({}, CHECKS)


@pytest.mark.parametrize("max_body", [128, 1024])
def test_the_firmware_conforms_with_the_largest_surface(tmp_path, max_body):
    config = f"-DIRS_ROWS=128 -DIRS_COLUMNS=128 -DIRS_BITS=4 -DIRS_MAX_STEPS=4 -DIRS_MAX_BODY={max_body}"
    with firmware_terminal(build_firmware(tmp_path, f"CONFIG={config} -DIRS_TICK_NS=100")) as (path, _):
        assert failures(check_conformance(lone_board(shape=(128, 128, 4), address=path).board)) == {}


@pytest.mark.parametrize(
    ("check", "file", "right", "wrong"),
    [
        (
            "patterns",
            "board",
            "staged_length == sizeof staged",
            "irs_player_show(staged), staged_length == 64",
        ),
        ("framing", "board", "if (command & REPLY)", "if (command == DAMAGED)"),
        (
            "damage",
            "packet",
            "(receiver->packet + length, IRS_CRC_BYTES))",
            "(receiver->packet + length, IRS_CRC_BYTES) && length > 99)",
        ),
        ("sessions", "board", "session == 0 || (", "("),
        ("refusals", "player", "steps > IRS_MAX_STEPS", "steps > IRS_MAX_STEPS + 1"),
        ("uploads", "player", "end < start || ", ""),
        ("playing", "player", "irs_copy(held, shown, sizeof held);", ""),
        (
            "full memory",
            "player",
            "zero_tick + start_tick(step)",
            "zero_tick + start_tick(step) + step / 100",
        ),
        ("repeats", "board", "if (!in_session || number", "if (command == START || !in_session || number"),
        ("abort", "board", "command == STATUS ||", "command == STATUS || command == GET_LOG ||"),
        ("reconnecting", "board", "    irs_player_discard();\n", ""),
        (
            "watchdog",
            "board",
            "    heard_tick = irs_hal_ticks();",
            "if (command == START) heard_tick = irs_hal_ticks();",
        ),
        ("watchdog", "board", "irs_player_stop(IRS_TIMED_OUT)", "false"),
        ("arming", "board", "command == ARM);", "false);"),
        ("arming", "board", "starved && irs_player_busy()", "starved && irs_player_phase() == IRS_PLAYING"),
        ("edge start", "player", "irs_hal_await_edge();", ""),
        (
            "edge start",
            "player",
            "irs_hal_cancel_alarm();",
            "if (phase != IRS_ARMED) irs_hal_cancel_alarm();",
        ),
    ],
)
def test_the_suite_catches_a_planted_fault(tmp_path, check, file, right, wrong):
    source = shutil.copytree(FIRMWARE, tmp_path / "source", ignore=shutil.ignore_patterns("build"))
    path = source / "core" / f"irs_{file}.c"
    assert path.read_text().count(right) == 1
    path.write_text(path.read_text().replace(right, wrong))
    with firmware_terminal(build_firmware(tmp_path, "SANITIZE=", source=source)) as (terminal, edge):
        assert check in failures(check_conformance(lone_board(address=terminal).board, edge))


def test_the_suite_reports_another_surface_and_goes_on():
    with simulate(lone_board()) as sim:
        results = check_conformance(lone_board(shape=(8, 8, 1), address=sim.bench.board.address).board)
    assert (list(failures(results)), len(results)) == (["capabilities"], CHECKS)


def test_the_suite_stops_at_a_board_that_does_not_answer():
    with simulate(lone_board(), saboteur=lambda _: "hang") as sim:
        (result,) = check_conformance(replace(sim.bench.board, timeout_s=0.1))
    assert not result.passed
    assert "No further check" in result.detail


def test_the_suite_is_not_for_other_protocols():
    with pytest.raises(InputError, match="not opensourceris"):
        check_conformance(lone_board("opensourceris").board)
