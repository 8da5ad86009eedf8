"""The drivers over VXI-11 and HiSLIP, which real benches use, through minimal bridges to the simulators."""

import io
import struct
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pytest
from instrument_sims import capture, instruments, ready, small_bench, true_gain

from irsctl.drivers.catalog import make_driver
from irsctl.drivers.sim.server import LOOPBACK, TcpServer


def framed(answer, header_bytes, payload_bytes):
    """A feed that calls `answer` with the header and the payload of each whole frame."""
    buffer = bytearray()

    def feed(received):
        buffer.extend(received)
        replies = b""
        while len(buffer) >= header_bytes and len(buffer) >= (end := header_bytes + payload_bytes(buffer)):
            replies += answer(bytes(buffer[:header_bytes]), bytes(buffer[header_bytes:end]))
            del buffer[:end]
        return replies

    return feed


def vxi11(link):
    """The core channel: ONC RPC calls to create a link, write, read and destroy it."""
    instrument, output = link.connect(), io.BytesIO()

    def answer(_header, call):
        nonlocal output
        (procedure,), arguments = struct.unpack_from(">I", call, 20), call[40:]
        result = bytes(4)
        if procedure == 10:
            result += struct.pack(">3I", 1, 0, 4096)
        elif procedure == 11:
            (count,) = struct.unpack_from(">I", arguments, 16)
            assert not output.read()  # an instrument would report an interrupted query
            output = io.BytesIO(instrument(arguments[20 : 20 + count]))
            result += struct.pack(">I", count)
        elif procedure == 12:
            _, count, _, _, flags, _ = struct.unpack(">6I", arguments)
            data = output.readline(count) if flags & 128 else output.read(count)
            ended = output.tell() == len(output.getbuffer())
            reason = (len(data) == count) | 2 * bool(flags & 128 and data.endswith(b"\n")) | 4 * ended
            result += struct.pack(">2I", reason, len(data)) + data + bytes(-len(data) % 4)
        reply = call[:4] + struct.pack(">5I", 1, 0, 0, 0, 0) + result
        return struct.pack(">I", 1 << 31 | len(reply)) + reply

    return framed(answer, 4, lambda buffer: int.from_bytes(buffer[:4]) & ~(1 << 31))


def hislip(link):
    """Either channel: its initialisation, the largest message size, and data."""
    instrument = link.connect()

    def message(kind, parameter=0, payload=b"", overlapped=False):
        return struct.pack(">2sBBIQ", b"HS", kind, overlapped, parameter, len(payload)) + payload

    def answer(header, payload):
        _, kind, _, parameter, _ = struct.unpack(">2sBBIQ", header)
        if kind in (6, 7):
            reply = instrument(payload)
            return message(7, parameter, reply) if reply else b""
        return {0: message(1, 0x01000001, overlapped=True), 17: message(18), 15: message(16, 0, payload)}[
            kind
        ]

    return framed(answer, 16, lambda buffer: int.from_bytes(buffer[8:16]))


@dataclass
class Ending:
    """A link to an instrument that ends each reply in its own way."""

    link: object
    ending: bytes

    def connect(self):
        feed = self.link.connect()
        return lambda received: (reply := feed(received)) and reply[:-1] + self.ending


@pytest.mark.parametrize(
    ("bridge", "address"),
    [
        (vxi11, "TCPIP::{},{}::inst0::INSTR"),
        (hislip, "TCPIP::{}::hislip0,{}::INSTR"),
        (Ending.connect, "TCPIP::{}::{}::SOCKET"),
    ],
)
@pytest.mark.parametrize("ending", [b"\n", b"\r\n", b"\n\n"])
def test_an_upload_and_two_captures(bridge, address, ending, capsys):
    with instruments(small_bench(), configure=False) as (sim, _), ExitStack() as stack:
        drivers = []
        for settings in (sim.bench.transmitters[0], sim.bench.receiver):
            link = Ending(sim.links[settings.name], ending)
            server = stack.enter_context(closing(TcpServer(partial(bridge, link))))
            bridged = replace(
                settings,
                address=address.format(LOOPBACK, server.port).swapcase(),
                options={"visa_library": "@py"},
            )
            drivers.append(stack.enter_context(closing(make_driver(bridged))))
            drivers[-1].open()
            drivers[-1].configure(5.5e9, 1e6)
        ready(drivers[0], np.full(5000, 0.05))
        for count in (5000, 200):
            samples = capture(sim.world, drivers[1], count)
            np.testing.assert_allclose(abs(samples[50:-50] / true_gain(sim.world)), 0.05, rtol=0.01)
        assert [driver._session.connections for driver in drivers] == [1, 1]
    assert capsys.readouterr().out == ""
