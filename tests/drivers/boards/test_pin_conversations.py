"""The PIN board's driver on a mocked transport. The bytes are those of firmware_specs/vectors.txt."""

import pytest
from boards_support import ScriptedSerial, golden_vectors, lone_board

from irsctl.common.errors import BenchError, InputError, LinkError
from irsctl.drivers.boards.framing import Decoder, Packet, encode
from irsctl.drivers.boards.pin_board import PinBoard
from irsctl.drivers.roles import Identity, Latch, SequenceLimits, Step

SESSION = 0x12345678
HELLO = next((request, reply) for comment, request, reply in golden_vectors() if comment.startswith("HELLO"))
CAPABILITIES = Decoder().feed(HELLO[1])[0].body
DAMAGED = next(reply for comment, _, reply in golden_vectors() if "one bit flipped" in comment)
A = b"\x1b" * 64
ABORT = (bytes.fromhex("00070978563412020104550b0a00"), bytes.fromhex("000789785634120205f2bf1d8200"))


def exchange(number, kind, body="", reply=""):
    request = Packet(kind, SESSION, number, bytes.fromhex(body))
    return encode(request), encode(Packet(kind + 0x80, SESSION, number, bytes.fromhex(reply)))


def refusal(number, reason):
    return encode(Packet(0xFE, SESSION, number, bytes([reason])))


UPLOAD = [exchange(2, 4, "0100 64000000 01"), exchange(3, 5, "00000000 00000000" + A.hex())]
START = exchange(4, 6, "10270000")


@pytest.fixture
def port(mocker):
    mocker.patch("secrets.randbelow", return_value=SESSION - 1)
    return ScriptedSerial(mocker)


def make(**settings):
    return PinBoard(lone_board(address="COM7", timeout_s=5.0, **settings).board)


@pytest.fixture
def board(port):
    port.script.append(HELLO)
    board = make()
    board.open()
    yield board
    assert port.done


@pytest.fixture
def started(port, board):
    port.script += [*UPLOAD, START]
    board.upload([Step(0, A)], 99_001, "step")
    board.start()
    return board


def test_open_gives_the_identity_and_the_limits(port):
    port.script.append(HELLO)
    board = make(options={"baud": "115200"})
    assert board.open() == Identity("irsctl", "PIN board", "SIMULATED", "1.0")
    assert board.limits() == SequenceLimits(1000, 20_000, 512, (2**31 - 1) * 1000)
    assert port.baudrate == 115200


def test_the_handshake_outlasts_a_bootloader_and_its_chatter(port):
    port.script += [(HELLO[0], b""), (HELLO[0], b"boot v3\r\n"), HELLO]
    make().open()
    assert port.done


def test_set_and_read_a_pattern(port, board):
    port.script += [exchange(2, 2, "00000000" + A.hex()), exchange(3, 3, "00000000", A.hex())]
    board.set_pattern(A)
    assert board.read_pattern() == A


def test_a_sequence_is_polled_to_its_end_and_its_log_is_checked(port, started):
    port.script += [
        exchange(5, 7, reply="03 0100 0100 32000000"),
        exchange(6, 7, reply="04 0100 0200 00000000"),
        exchange(7, 8, "0000", "0000 00000000 43b96b3a" + "0000 07000000 deadbeef"),
    ]
    assert started.finish() == (Latch(0, 0, True), Latch(0, 7000, False))


@pytest.mark.parametrize("answer", [DAMAGED, ABORT[1][:3] + b"\x55" + ABORT[1][4:]])
def test_damage_either_way_is_retried_with_no_wait(port, board, answer):
    port.script += [(ABORT[0], answer), ABORT]
    board.abort()
    assert port.now_s == 0


@pytest.mark.parametrize("answer", [b"", ABORT[1][:6], ABORT[0], HELLO[1]])
def test_silence_half_a_reply_an_echo_and_an_old_reply_are_not_taken_for_the_reply(port, board, answer):
    port.script += [(ABORT[0], answer), ABORT]
    board.abort()
    assert 0 < port.now_s < 0.15


def test_a_retried_start_has_the_same_bytes(port, board):
    port.script += [*UPLOAD, (START[0], b""), START]
    board.upload([Step(0, A)], 100_000, "step")
    board.start()


def test_a_silent_board_fails_at_the_deadline(port, board):
    port.write = lambda data: None
    with pytest.raises(LinkError, match="board: no reply came from COM7 within 5 s"):
        board.abort()
    assert port.now_s == pytest.approx(5, abs=0.02)


def test_endless_bytes_do_not_outlast_the_deadline(port, board):
    port.write = lambda data: None
    port.read = lambda count: port.sleep(0.001) or b"U" * count
    with pytest.raises(LinkError, match=r"nothing valid.*921600 baud"):
        board.abort()
    assert port.now_s == pytest.approx(5, abs=0.02)


@pytest.mark.parametrize(("reason", "error", "words"), [(1, LinkError, "restarted"), (5, BenchError, "BUSY")])
def test_refusals(port, board, reason, error, words):
    port.script.append((ABORT[0], refusal(2, reason)))
    with pytest.raises(BenchError, match=words) as caught:
        board.abort()
    assert caught.type is error


@pytest.mark.parametrize(
    ("status", "words"),
    [
        ("04 0200 0100 00000000", "played 2 sequences, but was asked for 1"),
        ("05 0100 0100 00000000", "was stopped"),
        ("06 0100 0100 00000000", "watchdog"),
        ("04 0100", "3 bytes, not 9"),
    ],
)
def test_a_sequence_that_went_wrong_gives_no_log(port, started, status, words):
    port.script.append(exchange(5, 7, reply=status))
    with pytest.raises(BenchError, match=words):
        started.finish()


def test_a_sequence_that_never_ends_fails_at_the_deadline(port, started):
    port.script += [exchange(number, 7, reply="03 0100 0100 ffffff00") for number in range(5, 600)]
    with pytest.raises(BenchError, match="did not end on time"):
        started.finish()
    assert port.now_s == pytest.approx(5, abs=0.02)
    port.script.clear()


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (b"\2" + CAPABILITIES[1:], "version 2"),
        (CAPABILITIES[:-1], "117 bytes"),
        (CAPABILITIES[:5] + b"\5" + CAPABILITIES[6:], "more than 4 bits"),
        (CAPABILITIES[:6] + b"\4\0" + CAPABILITIES[8:], "max_body"),
        (b"\1\x08" + CAPABILITIES[2:], "has 8 x 16 elements of 2 bit.*`rows: 8`"),
    ],
)
def test_the_wrong_board_is_refused_and_let_go(port, body, words):
    port.script.append((HELLO[0], encode(Packet(0x81, SESSION, 1, body))))
    with pytest.raises(BenchError, match=words):
        make().open()
    port.close.assert_called_once()


@pytest.mark.parametrize(
    ("starts_ns", "end_ns", "words"),
    [
        ([], 100_000, "1 to 512 steps"),
        (range(0, 513 * 20_000, 20_000), 10**9, "not 513"),
        ([1000], 100_000, "start at 0"),
        ([0, 20_500], 100_000, "ticks of 1000 ns"),
        ([0, 50_000, 69_000], 100_000, "Step 2 lasts 19000 ns"),
        ([0, 90_000], 100_000, "Step 2 lasts 10000 ns"),
        ([0], 10**13, "at most"),
    ],
)
def test_a_sequence_beyond_the_limits_is_not_sent(board, starts_ns, end_ns, words):
    with pytest.raises(InputError, match=words):
        board.upload([Step(start_ns, A) for start_ns in starts_ns], end_ns, "frame")


def test_a_pattern_of_the_wrong_size_is_not_sent(board):
    with pytest.raises(InputError, match="64 bytes, not 63"):
        board.set_pattern(A[1:])


@pytest.mark.parametrize("baud", ["fast", "0", "-9600", "9600.5"])
def test_a_bad_baud_rate_is_named(baud):
    with pytest.raises(InputError, match=r"options\.baud"):
        make(options={"baud": baud})
