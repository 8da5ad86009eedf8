import random
import tracemalloc

import pytest
from boards_support import golden_vectors
from hypothesis import given
from hypothesis import strategies as st

from irsctl.drivers.boards.framing import MAX_BODY, Decoder, Packet, encode, stuff, unstuff

START = Packet(6, 0x12345678, 15, bytes.fromhex("e8030000"))
RUN = bytes(range(1, 255))

packets = st.builds(
    Packet,
    st.integers(0, 255),
    st.integers(0, 2**32 - 1),
    st.integers(0, 2**16 - 1),
    st.binary(max_size=40) | st.integers(0, MAX_BODY).map(lambda count: b"\x01" * count),
)


@pytest.mark.parametrize(
    ("plain", "stuffed"),
    [
        (b"\0", b"\1\1"),
        (b"\0\0", b"\1\1\1"),
        (b"\x11\x22\0\x33", b"\3\x11\x22\2\x33"),
        (b"\x11\0\0\0", b"\2\x11\1\1\1"),
        (RUN, b"\xff" + RUN + b"\1"),
        (RUN + b"\xff", b"\xff" + RUN + b"\2\xff"),
        (RUN + b"\0", b"\xff" + RUN + b"\1\1"),
    ],
)
def test_stuffing(plain, stuffed):
    assert stuff(plain) == stuffed
    assert unstuff(stuffed) == plain


def test_a_full_last_block_needs_no_empty_one_after_it():
    assert unstuff(b"\xff" + RUN) == RUN


def test_golden_replies_decode_and_encode_to_the_same_bytes():
    for comment, request, reply in golden_vectors():
        assert b"".join(map(encode, Decoder().feed(reply))) == reply, comment
        if comment.startswith("START, with a watchdog"):
            assert encode(START) == request


@given(st.lists(packets, max_size=4), st.integers(1, 300))
def test_packets_arrive_however_the_bytes_are_cut(sent, size):
    wire, decoder = b"".join(map(encode, sent)), Decoder()
    assert [
        packet for at in range(0, len(wire), size) for packet in decoder.feed(wire[at : at + size])
    ] == sent


def test_every_flipped_bit_is_caught_and_costs_only_its_packet():
    wire = encode(START)
    after = Packet(7, 1, 2)
    for bit in range(8 * len(wire)):
        damaged = (int.from_bytes(wire) ^ 1 << bit).to_bytes(len(wire))
        *spoilt, last = Decoder().feed(damaged + encode(after))
        assert last == after
        assert spoilt
        assert not any(spoilt)


def test_an_overlong_body_is_damage():
    assert Decoder().feed(encode(Packet(1, 1, 1, bytes(MAX_BODY + 1)))) == [None]


def test_noise_never_makes_a_packet_or_hides_the_next():
    rng, decoder = random.Random(1), Decoder()
    for _ in range(300):
        assert list(filter(None, decoder.feed(rng.randbytes(rng.randrange(3000)) + encode(START)))) == [START]


def test_an_endless_packet_takes_no_memory():
    decoder, noise = Decoder(), b"\x55" * 10_000
    tracemalloc.start()
    for _ in range(500):
        decoder.feed(noise)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1_000_000
    assert decoder.feed(encode(START)) == [None, START]
