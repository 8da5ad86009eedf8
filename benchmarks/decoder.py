"""The LDPC decoder in white noise, and the whole receiver beside that of an earlier release.

python benchmarks/decoder.py errors [--blocks 300]       the SNR for 1% block errors, and the planner's model
python benchmarks/decoder.py speed                       the decoder, beside `ldpc` if that is installed
python benchmarks/decoder.py receiver [--frames 100]     CPU time, memory and lost frames, side by side

The earlier release is taken from git. `--against REVISION` chooses another.
"""

import argparse
import importlib
import shutil
import subprocess
import sys
import time
import tracemalloc
import types
from dataclasses import astuple
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy import optimize, sparse, stats

from irsctl.common.decibels import db, from_db
from irsctl.controller.link import code_model, qam, receiver, transmitter
from irsctl.controller.link.format import Grid
from irsctl.controller.link.ldpc import MAX_ITERATIONS
from irsctl.controller.link.transport import Allocation, Transport, choose_graph

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from radio_channel import Sender, make_format, over_the_air

# Bits a symbol, and code rate times 1024, from the 256QAM table of TS 38.214.
SCHEMES = [(2, 120), (2, 602), (4, 658), (6, 666), (6, 873), (8, 797), (8, 948)]
MODEL_ERRORS = (0.3, 0.05, 0.01)  # the decoder is tried where the model expects these


def one_block(block_bits, order, rate):
    """The CRC counts among the block's bits."""
    payload_bits = block_bits - (16 if block_bits <= 3840 else 24)
    transport = Transport(payload_bits, choose_graph(payload_bits, rate))
    return transport, Allocation(round(block_bits / rate / order), order)


def noisy_blocks(transport, allocation, snr_db, count, rng):
    """Return random messages, and the LLRs of their received bits."""
    payloads = rng.integers(0, 2, (count, transport.payload_bits), np.uint8)
    messages = np.vstack([transport.segment(payload) for payload in payloads])
    symbols, snr = qam.modulate(transport.encode(messages, [allocation])[0]), from_db(snr_db)
    noise = rng.standard_normal((*symbols.shape, 2)) @ [1, 1j] / np.sqrt(2 * snr)
    return messages, qam.demodulate(symbols + noise, np.array(snr), allocation.order)


def decode(transport, llrs):
    """Decode in batches of the receiver's size."""
    batches = np.array_split(llrs, -(-llrs.shape[-1] * transport.code.length // receiver.BATCH_BITS), axis=-1)
    return [np.concatenate(each) for each in zip(*(transport.decode([b]) for b in batches), strict=True)]


def model_snr_db(transport, allocation, error):
    def excess(snr_db):
        usable = code_model.usable_information(
            allocation.order, np.array([from_db(snr_db)]), transport.block_bits
        )
        return code_model.load(transport, [allocation], [usable], error) - 1

    return optimize.brentq(excess, -20, 39) if excess(39) < 0 else None


def capacity_db(allocation, block_bits):
    """Return the SNR in dB at which the modulation's capacity equals the rate."""
    rate = block_bits / allocation.symbols / allocation.order
    return optimize.brentq(lambda at: code_model.information(allocation.order, from_db(at)) - rate, -20, 39)


def errors(count):
    rng = np.random.default_rng(0)
    print("modulation, rate, block: Shannon, the decoder at 1% (probit fit), the model; failures at each SNR")
    for order, rate in SCHEMES:
        for block_bits in (1024, 3840 if rate < 256 else 8000):
            transport, allocation = one_block(block_bits, order, rate / 1024)
            modelled = [model_snr_db(transport, allocation, error) for error in MODEL_ERRORS]
            # At the highest rate the model is cautious on purpose, and gives no threshold.
            above = capacity_db(allocation, block_bits) + 0.45 + np.array([8, 16, 26]) / np.sqrt(block_bits)
            snrs_db = np.array(above if None in modelled else modelled) - 0.05
            failed = []
            for snr_db in snrs_db:
                sent, llrs = noisy_blocks(transport, allocation, snr_db, count, rng)
                messages, good = decode(transport, llrs)
                assert np.array_equal(messages[good], sent[good]), "a wrong block passed its CRC"
                failed.append(int((~good).sum()))
            print(
                f"{qam.NAMES[order]}, {rate}, {block_bits}: {db(2 ** (order * rate / 1024) - 1):.1f}, "
                f"{one_percent_db(snrs_db, np.array(failed), count):.2f}, {modelled[-1] or np.nan:.2f}; "
                f"{dict(zip(snrs_db.round(2).tolist(), failed, strict=True))} of {count}",
                flush=True,
            )


def one_percent_db(snrs_db, failed, count):
    def misfit(middle_and_width):
        z = (middle_and_width[0] - snrs_db) / middle_and_width[1]
        return -(failed * stats.norm.logcdf(z) + (count - failed) * stats.norm.logcdf(-z)).sum()

    middle, width = optimize.minimize(misfit, [snrs_db[0], 0.2], method="Nelder-Mead").x
    return middle - width * stats.norm.ppf(0.01)


def ldpc_package(code, sent, llrs, schedule):
    """CPU seconds and failures of its sum-product decoder, on the rows of the graph that were sent."""
    from ldpc import BpDecoder

    layers = [layer for row, layer in enumerate(code.layers) if row < 4 or llrs[:, layer[-1]].any()]
    checks = [
        np.broadcast_to(row * code.lifting + np.arange(code.lifting), each.shape)
        for row, each in enumerate(layers)
    ]
    rows, columns = (np.concatenate([each.ravel() for each in part]) for part in (checks, layers))
    matrix = sparse.csr_matrix((np.ones(len(rows), np.uint8), (rows, columns)))
    llrs = llrs[:, : matrix.shape[1]].astype(float).clip(-30, 30)
    settings = {"max_iter": MAX_ITERATIONS, "bp_method": "product_sum", "schedule": schedule}
    decoder = BpDecoder(matrix, error_rate=0.1, input_vector_type="received_vector", **settings)
    spent_s, failed = 0.0, 0
    for message, word in zip(sent, llrs, strict=True):
        decoder.update_channel_probs(1 / (1 + np.exp(np.abs(word))))
        started = time.process_time()
        decoded = decoder.decode((word < 0).astype(np.uint8))
        spent_s += time.process_time() - started
        failed += not np.array_equal(decoded[: len(message)], message)
    return spent_s, failed


def speed():
    rng = np.random.default_rng(0)
    for block_bits, order, rate, count in ((1024, 2, 1 / 3, 100), (8000, 2, 0.5, 20), (8000, 8, 0.78, 20)):
        transport, allocation = one_block(block_bits, order, rate)
        snr_db = model_snr_db(transport, allocation, 1e-3)
        sent, llrs = noisy_blocks(transport, allocation, snr_db, count, rng)
        started = time.process_time()
        failed = (~decode(transport, llrs)[1]).sum()
        spent_s, megabits = time.process_time() - started, count * block_bits / 1e6
        text = f"{block_bits} bits, {qam.NAMES[order]}, rate {rate:.2f}, {snr_db:.1f} dB: "
        text += f"{megabits / spent_s:.2f} Mbit/s, {failed} of {count} lost"
        try:
            theirs_s, failed = min(
                ldpc_package(transport.code, sent, transport.combine([llrs]).T, schedule)
                for schedule in ("serial", "parallel")
            )
            text += f"; ldpc {megabits / theirs_s:.2f} Mbit/s, {failed} lost; ratio {theirs_s / spent_s:.1f}"
        except ImportError:
            text += "; ldpc is not installed"
        print(text, flush=True)


class Release:
    """The link of an earlier commit, imported under another package name."""

    def __init__(self, revision, folder):
        archive = Path(folder) / "release.tar"
        command = ["git", "archive", "-o", archive, revision, "common", "controller/link"]
        subprocess.run(command, cwd=Path(__file__).parents[1], check=True, timeout=60)
        shutil.unpack_archive(archive, folder)
        sys.modules["release"] = types.ModuleType("release")
        sys.modules["release"].__path__ = [folder]
        self.format, self.receiver, self.transmitter = (
            importlib.import_module(f"release.controller.link.{name}")
            for name in ("format", "receiver", "transmitter")
        )

    def convert(self, format):
        own = self.format
        numerology, slots, devices, decoding_order = astuple(format)
        return own.FrameFormat(
            own.Numerology(*numerology),
            tuple(own.SlotFormat(start, own.Grid(*grid)) for start, grid in slots),
            tuple(own.DeviceFormat(*rest, tuple(own.Burst(*b) for b in bursts)) for *rest, bursts in devices),
            decoding_order,
        )


def demo_frame(scale, weaker_db=0.0):
    """Return a frame like the demo's, `scale` times as long, at the SINRs that its plan would give."""
    grids = [Grid(64, 4 * scale, 1000, 11 * scale), Grid(64, 4 * scale, 1000, 16 * scale)]
    return grids, [
        Sender(12_000 * scale, {1: (18.5 - weaker_db, 4), 0: (2 - weaker_db, 2)}),
        Sender(32_000 * scale, {1: (14.2 - weaker_db, 6), 0: (3 - weaker_db, 2)}),
        Sender(32_000 * scale, {0: (20.6 - weaker_db, 8)}),
    ]


def cost(*jobs):
    """Return each job's least CPU time in ten alternating runs, and its peak memory in bytes."""
    seconds, peaks = np.zeros((10, len(jobs))), []
    for repeat, index in np.ndindex(seconds.shape):
        started = time.process_time()
        jobs[index]()
        seconds[repeat, index] = time.process_time() - started
    for job in jobs:
        tracemalloc.start()
        job()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    return seconds.min(axis=0), peaks


def compare_speed(release, scale):
    grids, senders = demo_frame(scale)
    format = make_format(grids, senders)
    payloads, capture = over_the_air(format, senders, np.random.default_rng(0))

    def receiving(module, format):
        assert [device.payload for device in module.receive(format, capture).devices] == payloads

    def transmitting(module, format):
        return [module.transmit(format, k, payload, [1, 1], 100) for k, payload in enumerate(payloads)]

    for name, job, ours, theirs in (
        ("receiver", receiving, receiver, release.receiver),
        ("transmitter", transmitting, transmitter, release.transmitter),
    ):
        (now_s, then_s), peaks = cost(
            partial(job, ours, format), partial(job, theirs, release.convert(format))
        )
        print(
            f"{76 * scale} kbit, {name}: {0.076 * scale / now_s:.2f} Mbit/s, {then_s / now_s:.2f} times as "
            f"fast; {peaks[0] / len(capture):.0f} bytes per sample, against {peaks[1] / len(capture):.0f}",
            flush=True,
        )


def compare_sensitivity(release, frames):
    """Each case is so weak that some frames are lost. Both receivers get the same captures."""
    echoes = ((0, 1), (3, 0.6j), (6, -0.4))
    cases = {
        "300 bit, QPSK": ([Grid(34, 2, 618, 1)], [Sender(300, {0: (1.4, 2)})]),
        "1,900 bit, 256QAM": ([Grid(34, 2, 618, 1)], [Sender(1900, {0: (21.0, 8)})]),
        "-7 dB, 900 Hz off": ([Grid(64, 6, 1000, 3)], [Sender(300, {0: (-7.2, 2)}, offset_hz=900)]),
        "echoes": ([Grid(128, 3, 1000, 2)], [Sender(2500, {0: (10.2, 4)}, delay=-2, echoes=echoes)]),
        "four devices": ([Grid(51, 2, 382, 1)], [Sender(100, {0: (9 - 3 * k, 2)}) for k in range(4)]),
    }
    for label, (grids, senders) in cases.items():
        format, rng = make_format(grids, senders), np.random.default_rng(0)
        sides, lost = ((receiver, format), (release.receiver, release.convert(format))), np.zeros(2, int)
        for _ in range(frames):
            payloads, capture = over_the_air(format, senders, rng)
            lost += [
                [each.payload for each in side.receive(own, capture).devices] != payloads
                for side, own in sides
            ]
        print(f"{label}: {lost[0]} of {frames} frames lost, against {lost[1]}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=["errors", "speed", "receiver"])
    parser.add_argument("--blocks", type=int, default=300)
    parser.add_argument("--frames", type=int, default=100)
    parser.add_argument("--against", default="5864293", metavar="REVISION")
    arguments = parser.parse_args()
    if arguments.part == "errors":
        errors(arguments.blocks)
    elif arguments.part == "speed":
        speed()
    else:
        with TemporaryDirectory() as folder:
            release = Release(arguments.against, folder)
            for scale in (1, 4, 16):
                compare_speed(release, scale)
            compare_sensitivity(release, arguments.frames)


if __name__ == "__main__":
    main()
