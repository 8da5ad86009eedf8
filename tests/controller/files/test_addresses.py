"""Addresses are judged by their text as the bench file is read. Only simulators are reached."""

from contextlib import closing
from dataclasses import replace

import pytest
from benches import make_bench
from commands import irsctl, write_bench
from instrument_sims import Console, changed

from irsctl.common.errors import BenchError, InputError
from irsctl.controller import api
from irsctl.drivers.catalog import make_driver
from irsctl.drivers.sim.launch import simulate
from irsctl.drivers.sim.server import LOOPBACK, TcpServer

TEXT = """\
frequency: 5.5 GHz
bandwidth: 500 kHz
board: {{model: irsctl-pin, rows: 2, columns: 2, bits: 2, address: '{board}'}}
transmitters:
  - {{name: a, model: smbv100b, max_level: 1 mW, address: '{alpha}', options: {{visa_library: '{library}'}}}}
receiver: {{model: fsw}}
"""


def written(tmp_path, board="COM3", alpha="GPIB::28", library="@py"):
    path = tmp_path / "bench.yaml"
    path.write_text(TEXT.format(board=board, alpha=alpha, library=library), encoding="utf-8")
    return path


@pytest.mark.parametrize(
    "address",
    [
        "tcpip0::192.0.2.1::5025::socket",
        "TCPIP::Lab-SMBV.example::HiSLIP0::Instr",
        "TCPIP::192.0.2.1",
        "TCPIP::192.0.2.1::hislip0,4880",
        "TCPIP::192.0.2.1::gpib0,28::INSTR",
        "TCPIP::[2001:db8::1]::INSTR",
        "gpib0::28::instr",
        "USB0::0x0AAD::0x0088::102345::INSTR",
        "ASRL/dev/ttyUSB0::INSTR",
    ],
)
def test_a_visa_resource_in_any_case_is_kept_as_typed(tmp_path, address):
    assert api.load_bench(written(tmp_path, alpha=address)).transmitters[0].address == address


@pytest.mark.parametrize(
    ("address", "advice"),
    [
        ("192.0.2.1", "Write TCPIP::192.0.2.1::INSTR"),
        ("TCPIP::192.0.2.1::5025", "TCPIP::192.0.2.1::5025::SOCKET"),
        ("TCPIP::192.0.2.1::5024::SOCKET", "Use port 5025"),
        ("TCPIP::192.0.2.1::99999::SOCKET", "no port 99999"),
        ("TCPIP::192.0.2.311::INSTR", "not an IP address"),
        ("TCPIP::192.0.2::5025::SOCKET", "not an IP address"),
        *(
            (address, "not a VISA resource")
            for address in (
                "TCPIP::192.0.2.1::5025::SOKET",
                "TCPIP::192.0.2.1::SOCKET",
                "TCPIP::192.0.2.1::5025::INSTR",
                "TCPIP::192.0.2.1:5025::SOCKET",
                "TCPIP:192.0.2.1::INSTR",
                "TCPIP::192.0.2.1::INSRT",
                "TCPIP::<host>::INSTR",
                "GPIB::INSTR",
                "socket://192.0.2.1:5025",
                "generator",
            )
        ),
    ],
)
def test_a_bad_one_is_named_with_its_line(tmp_path, address, advice):
    with pytest.raises(InputError, match=r"line 5: transmitters\[1\].address: ") as caught:
        api.load_bench(written(tmp_path, alpha=address))
    assert advice in str(caught.value)


def test_an_alias_is_left_to_a_vendor_s_library(tmp_path):
    assert api.load_bench(written(tmp_path, alpha="generator", library="visa64.dll"))


@pytest.mark.parametrize(
    "address", ["com12", "/dev/serial/by-path/pci-0:1", "USB:2E8A:000a:x y", "SOCKET://pi:7"]
)
def test_a_board_s_address(tmp_path, address):
    assert api.load_bench(written(tmp_path, board=address)).board.address == address


@pytest.mark.parametrize(
    "address", ["COM 3", "usb:403:6015", "socket://pi", "192.0.2.1:7", "ASRL3::INSTR", "tcp://pi:7"]
)
def test_a_board_s_bad_address_stops_a_dry_run_too(tmp_path, address):
    result = irsctl("doctor", "--bench", written(tmp_path, board=address), "--dry-run", status=2)
    assert "line 3: board.address: " in result.stderr


def test_safe_takes_lower_case_and_is_not_put_off_by_a_bad_address(tmp_path):
    with simulate(make_bench(("a", "b"), rows=2, columns=2)) as simulated:
        Console(simulated.simulators["b"])("OUTP ON")
        bench = changed(simulated.bench, "a", address="generator one", options={"visa_library": "@py"})
        bench = changed(bench, "b", address=bench.transmitters[1].address.lower())
        result = irsctl("safe", "--bench", write_bench(tmp_path / "bench.yaml", bench), status=3)
        assert not simulated.world.rf_on
    assert "RF MAY STILL BE ON at a" in result.stderr
    assert "Error(" not in result.stderr


def test_a_telnet_port_by_another_number_is_known_by_its_greeting():
    with closing(TcpServer(lambda: lambda _: b"Welcome to the SCPI parser\r\nSCPI> ")) as server:
        settings = replace(make_bench().receiver, address=f"TCPIP::{LOOPBACK}::{server.port}::SOCKET")
        with closing(make_driver(settings)) as driver, pytest.raises(BenchError, match="Use port 5025"):
            driver.open()
