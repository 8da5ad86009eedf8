"""The simulators' SCPI parser, error queue and status reporting."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from instrument_sims import console

from irsctl.drivers.sim.instruments.syntax import Parser, Unit

STREAM = b"mmem:data 'a;#1,b',#18\n;,'\"#\r\n;*OPC?\r\nSOUR1:FREQ:CW 1 GHz;MODE?;*CLS;STEP 2;:OUTP?\n"
MESSAGES = [
    [Unit(":MMEM:DATA", False, ("'a;#1,b'", b"\n;,'\"#\r\n")), Unit("*OPC", True, ())],
    [
        Unit(":SOUR1:FREQ:CW", False, ("1 GHz",)),
        Unit(":SOUR1:FREQ:MODE", True, ()),
        Unit("*CLS", False, ()),
        Unit(":SOUR1:FREQ:STEP", False, ("2",)),
        Unit(":OUTP", True, ()),
    ],
]


def test_a_stream_parses_the_same_wherever_it_is_cut():
    for cut in range(len(STREAM) + 1):
        parser = Parser()
        assert parser.feed(STREAM[:cut]) + parser.feed(STREAM[cut:]) == MESSAGES
    parser = Parser()
    assert [message for byte in STREAM for message in parser.feed(bytes([byte]))] == MESSAGES


@pytest.mark.parametrize(
    "command",
    [
        "SOURce1:FREQuency:CW 2400000000",
        "sour:freq 2.4e9",
        ":frequency:fixed 2.4 GHz",
        "FREQ 2400MHZ",
        "  FREQ\t+.24E+10 Hz\r",
    ],
)
def test_spellings_of_one_command(command):
    say = console("smbv100b")
    assert say(command) == ""
    assert say("FREQ?;:SYST:ERR?") == '2400000000;0,"No error"'


@pytest.mark.parametrize(
    ("command", "code"),
    [
        ("FREQU 1e9", -113),  # neither the short form nor the long
        ("SOUR2:FREQ 1e9", -113),  # it has one path
        ("FREQ:CW 1e9;OUTP ON", -113),  # relative to FREQ
        ("FORM:BORD SWAP;:SOUR:LIST:POW 1,2", -113),
        ("FREQ", -109),
        ("FREQ 1e9,2e9", -108),
        ("FREQ fast", -104),
        ("FREQ 1 dBm", -131),
        ("FREQ 7 GHz", -222),
        ("OUTP maybe", -224),
        ("ROSC:EXT:FREQ 10e6", -224),
        ("BB:ARB:STAT ON", -221),
        ("BB:ARB:TRIG:EXEC", -211),
        ("BB:ARB:WAV:SEL 'absent.wv'", -256),
        ("BB:ARB:WAV:SEL 'open", -102),
        ("MMEM:DATA 'a',#0abc", -161),
        ("MMEM:DATA 'a',#11ab", -102),
        ("MMEM:DATA 'a',#9999999999", -223),
    ],
)
def test_what_is_refused(command, code):
    say = console("smbv100b")
    say(command)
    assert [say.error(), say.error()] == [code, 0]
    assert say("FREQ?;:OUTP?") == "1000000000;0"


def test_only_a_command_error_ends_its_message():
    say = console("smbv100b")
    assert say("FREQ 1;:FREQ?") == "1000000000"
    assert say("BOGUS;:FREQ?") == ""


def test_the_error_queue_overflows_into_its_last_entry():
    say = console("n5182b")
    say("BOGUS\n" * 30)
    assert [say.error() for _ in range(21)] == [-113] * 19 + [-350, 0]
    assert say("SYST:ERR?") == '+0,"No error"'


def test_status_reporting():
    say = console("fsw")
    assert say("*ESR?;*ESR?") == "128;0"
    say("BOGUS")
    assert say("*STB?") == "4"
    assert say("*ESE 32;*STB?") == "36"
    assert say("*CLS;*STB?;*OPC;*ESR?;*ESR?") == "0;1;0"


@given(
    st.lists(st.sampled_from([*STREAM.split(b" "), b" ", b"\n", b"FREQ", b"1e999"]) | st.binary(max_size=8))
)
def test_no_input_breaks_a_simulator(pieces):
    say = console("smbv100b")
    for piece in pieces:
        say.feed(piece)
    assert b"SMBV100B" in say.simulator.connect()(b"*IDN?\n")
