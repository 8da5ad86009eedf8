"""CRCs, LDPC, rate matching and QAM, against py3gpp's stored answers and closed forms."""

import binascii
import hashlib
import json
from pathlib import Path

import numpy as np
import pytest

from irsctl.controller.link import ldpc, qam
from irsctl.controller.link.crc import CRC16, CRC24A, CRC24B
from irsctl.controller.link.ldpc import LIFTING_SIZES, Code
from irsctl.controller.link.sequences import known_bits, to_bits, to_bytes
from irsctl.controller.link.transport import Allocation, Transport, choose_graph

ANSWERS = json.loads((Path(__file__).parents[2] / "fixtures" / "nr_known_answers.json").read_text())


def digest(values):
    return hashlib.sha256(np.asarray(values).astype(np.int8).tobytes()).hexdigest()[:16]


def through_noise(transport, allocations, snrs_db, rng):
    payload = rng.integers(0, 2, transport.payload_bits, np.uint8)
    llrs = []
    for bits, snr_db in zip(transport.encode(transport.segment(payload), allocations), snrs_db, strict=True):
        symbols, snr = qam.modulate(bits), 10 ** (snr_db / 10)
        noise = rng.standard_normal((*symbols.shape, 2)) @ [1, 1j] / np.sqrt(2 * snr)
        llrs.append(qam.demodulate(symbols + noise, snr, len(bits)))
    return payload, *transport.decode(llrs)


@pytest.mark.parametrize("known", ANSWERS, ids=lambda known: f"{known['bits']}-{known['rate']}")
def test_every_stage_agrees_with_py3gpp(known):
    transport = Transport(known["bits"], choose_graph(known["bits"], known["rate"]))
    messages = transport.segment(known_bits(known["bits"], "known answer", known["bits"]))
    (sent,) = transport.encode(messages, [Allocation(known["symbols"], known["order"])])
    points = qam.modulate(sent).T.ravel() * np.sqrt(2 * (2 ** known["order"] - 1) / 3)
    assert known == known | {
        "graph": transport.graph,
        "blocks": transport.blocks,
        "lifting": transport.code.lifting,
        "segmented": digest(messages),
        "encoded": digest(transport.code.encode(messages).T[:, 2 * transport.code.lifting :]),
        "matched": digest(sent.T),
        "mapped": digest(np.round([points.real, points.imag])),
    }


@pytest.mark.parametrize(("crc", "check"), [(CRC24A, "cde703"), (CRC24B, "23ef52"), (CRC16, "31c3")])
def test_crcs_give_the_catalogued_check_values(crc, check):
    bits = crc.attach(to_bits(b"123456789", 72))
    assert to_bytes(bits[72:]).hex() == check
    assert crc.is_valid(bits)
    assert not any(crc.is_valid(bits ^ flip) for flip in np.eye(len(bits), dtype=np.uint8))


def test_a_crc_over_several_pieces_is_that_of_the_standard_library():
    data = np.random.default_rng(0).bytes(3000)
    assert to_bytes(CRC16.attach(to_bits(data, 24_000))[-16:]) == binascii.crc_hqx(data, 0).to_bytes(2)


@pytest.mark.parametrize("graph", [1, 2])
def test_every_lifting_size_gives_codewords(graph):
    assert len(LIFTING_SIZES) == 51
    for lifting in LIFTING_SIZES:
        code = Code(graph, lifting)
        (word,) = code.encode(known_bits(code.message_bits, lifting)[None]).T
        assert not any((word[layer].sum(axis=0) % 2).any() for layer in code.layers)


def test_qpsk_llrs_are_the_closed_form():
    symbols = np.array([0.3 - 1.1j, -0.02 + 0.5j])
    expected = 2 * np.sqrt(2) * 1.7 * np.array([symbols.real, symbols.imag])
    assert qam.demodulate(symbols, np.array(1.7), 2) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("order", "rate", "snr_db"), [(2, 602 / 1024, 2.0), (4, 658 / 1024, 8.3), (8, 797 / 1024, 20.9)]
)
def test_long_blocks_fall_over_the_published_threshold(order, rate, snr_db):
    transport, rng = Transport(8 * 7976, 1), np.random.default_rng(0)
    allocations = [Allocation(round(transport.block_bits / rate / order), order)]
    payload, messages, good = through_noise(transport, allocations, [snr_db + 0.1], rng)
    assert good.all()
    assert np.array_equal(transport.join(messages), payload)
    assert not through_noise(transport, allocations, [snr_db - 0.9], rng)[2].any()


def test_a_block_gathers_from_slots_that_would_not_do_alone():
    transport, rng = Transport(2000, 2), np.random.default_rng(0)
    strong, weak = Allocation(450, 4), Allocation(9000, 2)
    assert through_noise(transport, [strong, weak], [12, -10], rng)[2].all()
    assert not through_noise(transport, [strong], [12], rng)[2].any()
    assert not through_noise(transport, [weak], [-10], rng)[2].any()


def test_certain_and_contradictory_bits_give_no_invalid_number():
    """The decoder lets its ratios overflow, and never adds a small number to avoid a division by zero."""
    transport, rng = Transport(1000, 2), np.random.default_rng(0)
    (sent,) = transport.encode(transport.segment(known_bits(1000, "sure")), [Allocation(20_000, 2)])
    llrs = 13 * (1 - 2 * sent.astype(np.float32))
    with np.errstate(invalid="raise", divide="raise"):
        assert transport.decode([llrs])[1].all()
        assert not transport.decode([rng.permutation(llrs, axis=1) * 100])[1].any()


def test_silence_is_not_the_all_zero_codeword():
    assert not Transport(100, 2).decode([np.zeros((2, 200, 1), np.float32)])[1].any()


def test_blocks_in_the_wrong_order_fail_the_payloads_crc():
    transport = Transport(16_000, 1)
    messages = transport.segment(known_bits(16_000, "swap"))
    assert transport.join(messages) is not None
    assert transport.join(messages[::-1]) is None


@pytest.mark.parametrize(("graph", "rows"), [(1, 4), (1, 23), (1, 46), (2, 42)])
def test_rows_that_are_decoded_together_share_no_bit_and_none_is_left_out(graph, rows):
    groups = ldpc._decoding_groups(ldpc.Code(graph, 6), rows)
    assert sorted(row for numbers, _ in groups for row in numbers) == list(range(rows))
    assert all(len(np.unique(bits)) == bits.size for _, bits in groups)
