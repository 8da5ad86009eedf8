"""Exactly what each driver says, against a mocked VISA resource. No simulator takes part."""

import io
import struct
from collections import deque
from contextlib import closing, contextmanager
from dataclasses import replace

import numpy as np
import pytest

from irsctl.common.errors import BenchError, LinkError, OverloadError
from irsctl.drivers.bench import ReceiverSettings, TransmitterSettings, VnaSettings
from irsctl.drivers.catalog import make_driver
from irsctl.drivers.roles import Identity

OK = '0,"No error"'
ADDRESS = "TCPIP::127.0.0.1::hislip0::INSTR"
SMBV = TransmitterSettings(
    name="alpha", model="smbv100b", address=ADDRESS, max_level_w=0.01, pilot_level_w=1e-3
)
FSW = ReceiverSettings(name="receiver", model="fsw", address=ADDRESS)
PNA = VnaSettings(name="vna", model="pna", address=ADDRESS, ports={"alpha": 2})
FSW_IDENTITY = "Rohde&Schwarz,FSW-26,1331.5003K26/100005,6.30"


class Script:
    """The resource's side of a conversation. Any other message fails the test, as does one left over."""

    def __init__(self):
        self.expected = deque()
        self.unexpected = []
        self.replies = io.BytesIO()

    def expect(self, *messages, reply):
        self.expected.extend((message, b"") for message in messages[:-1])
        self.expected.append((messages[-1], reply if isinstance(reply, bytes) else reply.encode() + b"\n"))

    def checked(self, *lines):
        """Commands, then the error query and the read-backs. A line is a command, or (command, answer).

        An answer after a bare header is for a query alone.
        """
        pairs = [line if isinstance(line, tuple) else (line, None) for line in lines]
        commands = [command for command, answer in pairs if answer is None or " " in command]
        asked = [(command.split()[0] + "?", answer) for command, answer in pairs if answer is not None]
        queries, answers = zip(("SYST:ERR?", OK), *asked, strict=True)
        self.expect(*commands, ";:".join(queries), reply=";".join(answers))

    def write_raw(self, data):
        message, reply = self.expected.popleft() if self.expected else (b"(nothing)", b"")
        wanted = (message if isinstance(message, bytes) else message.encode()) + b"\n"
        if data != wanted or self.replies.read():
            self.unexpected.append((data, wanted))
        self.replies = io.BytesIO(reply)

    def read_bytes(self, count, chunk_size=None, break_on_termchar=False):
        data = self.replies.readline(count) if break_on_termchar else self.replies.read(count)
        if count and not data:
            raise TimeoutError
        return data


@pytest.fixture
def talk(mocker):
    @contextmanager
    def conversation(settings, identity):
        script = Script()
        resource = mocker.patch("pyvisa.ResourceManager").return_value.open_resource.return_value
        resource.write_raw.side_effect, resource.read_bytes.side_effect = script.write_raw, script.read_bytes
        script.expect("*IDN?", reply=identity)
        with closing(make_driver(replace(settings, options={"visa_library": "@py"}))) as driver:
            try:
                assert driver.open() == Identity(*(field.strip() for field in identity.split(",")))
                yield driver, script
            finally:
                assert script.unexpected == []
        assert (list(script.expected), script.replies.read()) == ([], b"")

    return conversation


def block(*values):
    data = struct.pack(f"<{len(values)}f", *values)
    return b"#3%03d" % len(data) + data + b"\n"


def test_the_script_catches_a_wrong_message_and_a_leftover_one(talk):
    def converse(*messages):
        with talk(SMBV, "R&S,SMBV100B,1,1") as (driver, script):
            for message in messages:
                script.expect(message[0], message[1], reply="0")
            driver.rf_off()

    right = ("OUTP1:STAT OFF", "OUTP1:STAT?")
    converse(right)
    for messages in ([("OUTP2:STAT OFF", "OUTP1:STAT?")], [right, right]):
        with pytest.raises(AssertionError):
            converse(*messages)


def test_rohde_schwarz_generator(talk):
    with talk(SMBV, "Rohde&Schwarz,SMBV100B,1423.1003K02/102345,5.30.047") as (driver, script):
        script.checked(
            ("OUTP1:STAT OFF", "0"),
            *("*CLS", "SOUR1:PRES", "*WAI"),
            ("ROSC:SOUR EXT", "EXT"),
            ("ROSC:EXT:FREQ 10MHZ", "10MHZ"),
            ("SOUR1:FREQ:CW 5500000000", "5500000000"),
            ("SOUR1:POW:LIM 10", "10"),
            ("SOUR1:POW:POW 10", "10"),
            ("SOUR:INP:USER3:DIR INP", "INP"),
            ("SOUR:INP:USER3:SIGN TRIG1", "TRIG1"),
            ("OUTP:USER1:DIR OUTP", "OUTP"),
            ("OUTP:USER1:SIGN MARKA1", "MARKA1"),
            "*WAI",
        )
        driver.configure(5.5e9, 1e6)
        single_shot = [
            ("SOUR1:BB:ARB:TRIG:SEQ SING", "SING"),
            ("SOUR1:BB:ARB:TRIG:SLUN SEQ", "SEQ"),
            ("SOUR1:BB:ARB:TRIG:SLEN 1", "1"),
            ("SOUR1:BB:ARB:STAT ON", "1"),
            ("SOUR1:IQ:STAT ON", "1"),
        ]
        script.checked(
            ("OUTP1:STAT OFF", "0"),
            *("*CLS", "SOUR1:BB:ARB:STAT OFF"),
            b"MMEM:DATA '/var/user/irsctl1.wv',#42133{TYPE: SMU-WV,0}{SAMPLES: 512}{CLOCK: 1000000}"
            b"{LEVEL OFFS: 0.0,0.0}{WAVEFORM-2049: #\xff\x7f\x00\x00\x00\x00\x00\xe0" + bytes(2040) + b"}",
            *("*WAI", "SOUR1:BB:ARB:WAV:SEL '/var/user/irsctl1.wv'"),
            ("SOUR1:BB:ARB:CLOC 1000000", "1000000"),
            ("SOUR1:BB:ARB:TRIG:SOUR EGT1", "EGT1"),
            ("SOUR1:BB:ARB:TRIG:EXT:INH 2", "2"),
            ("SOUR1:BB:ARB:TRIG:EXT:SYNC:OUTP OFF", "0"),
            *single_shot,
            "*WAI",
        )
        driver.load(np.array([0.1, -0.025j]))
        script.checked(
            "*CLS",
            ("SOUR1:BB:ARB:TRIG:SOUR INT", "INT"),
            ("SOUR1:BB:ARB:TRIG:OUTP1:MODE REST", "REST"),
            "*WAI",
        )
        driver.arm(lead=True)
        script.checked(
            "*CLS",
            *(("SOUR1:FREQ:CW", "5.5E9"), ("SOUR1:POW:POW", "10"), ("SOUR1:POW:PEP", "10.00")),
            *((command.split()[0], answer) for command, answer in single_shot),
        )
        script.checked(("OUTP1:STAT ON", "1"), "*WAI")
        driver.rf_on()
        script.checked("SOUR1:BB:ARB:TRIG:EXEC")
        driver.fire()
        script.checked("*CLS", ("SYST:ERR:STAT", OK))
        assert driver.diagnose() == []


def test_keysight_generator(talk):
    identity = "Agilent Technologies, N5182B, MY53050001, B.01.86"
    with talk(replace(SMBV, model="n5182b", external_reference=False), identity) as (driver, script):
        carrier = [
            ("FREQ 5500000000", "+5.5000000000000E+09"),
            ("POW:ALC OFF", "0"),
            ("POW:ALC:SEAR ON", "1"),
            ("POW:ALC:SEAR:REF RMS", "RMS"),
            ("POW:OFFS 0", "+0.00000000E+000"),
            ("POW 10", "+1.00000000E+001"),
        ]
        script.checked(
            ("OUTP OFF", "0"),
            *("*CLS", "*RST", "*WAI"),
            ("ROSC:SOUR:AUTO OFF", "0"),
            ("ROSC:SOUR INT", "INT"),
            ("POW:USER:MAX 10", "+1.00000000E+001"),
            ("POW:USER:ENAB ON", "1"),
            *carrier,
            "*WAI",
        )
        driver.configure(5.5e9, 1e6)
        single_shot = [
            ("RAD:ARB:TRIG:TYPE SING", "SING"),
            ("RAD:ARB:TRIG:TYPE:SING:REP 1", "+1"),
            ("RAD:ARB:RETR OFF", "0"),
            ("RAD:ARB:STAT ON", "1"),
            ("OUTP:MOD ON", "1"),
        ]
        script.checked(
            ("OUTP OFF", "0"),
            *("*CLS", "RAD:ARB:STAT OFF"),
            b'MMEM:DATA "WFM1:IRSCTL",#3240\x7f\xff\x00\x00\x00\x00\xe0\x00' + bytes(232),
            *("*WAI", 'RAD:ARB:HEAD:RMS "WFM1:IRSCTL",1', 'RAD:ARB:WAV "WFM1:IRSCTL"'),
            ("RAD:ARB:SCL:RATE 1000000", "+1.00000000E+006"),
            ("RAD:ARB:RSC 70", "+7.00000000E+001"),
            ("RAD:ARB:TRIG:SOUR EXT", "EXT"),
            ("RAD:ARB:TRIG:SOUR:EXT:SOUR EPT1", "EPT1"),
            ("RAD:ARB:TRIG:SOUR:EXT:SLOP POS", "POS"),
            *single_shot,
            "*WAI",
        )
        driver.load(np.array([0.1, -0.025j]))
        script.checked(
            "*CLS", 'RAD:ARB:MARK:SET "WFM1:IRSCTL",1,1,2,0', ("RAD:ARB:TRIG:SOUR BUS", "BUS"), "*WAI"
        )
        driver.arm(lead=True)
        script.checked("*CLS", *((command.split()[0], answer) for command, answer in carrier + single_shot))
        script.checked(("OUTP ON", "1"), "*WAI")
        driver.rf_on()
        script.checked("*TRG")
        driver.fire()
        script.expect("OUTP OFF", "OUTP?", reply="1")
        with pytest.raises(BenchError, match="OUTP reads back as '1', not OFF"):
            driver.rf_off()


@pytest.fixture
def armed_fsw(talk):
    with talk(FSW, FSW_IDENTITY) as (driver, script):
        script.checked(
            *("ABOR", "*RST", "*WAI", "*CLS", "*ESE 1"),
            ("TRAC:IQ ON", "1"),
            ("INIT:CONT OFF", "0"),
            ("ROSC:EXT:FALL OFF", "0"),
            ("ROSC:SOUR EXT", "EXT1"),
            ("FREQ:CENT 5500000000", "5500000000"),
            ("INP:ATT:AUTO ON", "1"),
            ("DISP:WIND:TRAC:Y:RLEV -30", "-30"),
            ("TRAC:IQ:SRAT 1000000", "1000000"),
            ("TRIG:SOUR EXT", "EXT"),
            ("TRIG:SLOP POS", "POS"),
            ("TRIG:LEV:EXT 1.4", "1.4"),
            ("FORM REAL,32", "REAL,32"),
            ("TRAC:IQ:DATA:FORM IQP", "IQP"),
        )
        driver.configure(5.5e9, 1e6)
        script.checked("ABOR", "*WAI", "*CLS", ("TRAC:IQ:RLEN 2", "2"), "INIT;*OPC", ("STAT:OPER:COND", "0"))
        script.expect("STAT:OPER:COND?", reply="48")
        driver.arm(2)
        script.expect("*STB?", reply="0")
        script.expect("*STB?", reply="32")
        yield driver, script


def quiet(*registers):
    return [(f"STAT:QUES:{register}:{part}", "+0") for register in registers for part in ("EVEN", "COND")]


def overload_status(script, event, condition):
    script.checked(("STAT:QUES:POW:EVEN", event), ("STAT:QUES:POW:COND", condition), *quiet("FREQ"))


def test_rohde_schwarz_analyzer(armed_fsw):
    driver, script = armed_fsw
    overload_status(script, "2", "2")  # an underload
    script.expect("TRAC:IQ:DATA:MEM?", reply=block(0.2236068, 0, 0, -2.236068))
    np.testing.assert_allclose(driver.fetch(), [np.sqrt(1e-3), -1j * np.sqrt(0.1)], rtol=1e-6)


@pytest.mark.parametrize(("event", "condition"), [("1", "0"), ("4", "0"), ("0", "8")])
def test_an_overload_past_or_present(armed_fsw, event, condition):
    driver, script = armed_fsw
    overload_status(script, event, condition)
    with pytest.raises(OverloadError):
        driver.fetch()


@pytest.mark.parametrize(
    ("values", "problem"),
    [((1, 0), "1 samples, not 2"), ((1, 0, np.nan, 0), "not voltages"), ((1, 0, 9.91e37, 0), "not voltages")],
)
def test_a_capture_that_is_short_or_damaged(armed_fsw, values, problem):
    driver, script = armed_fsw
    overload_status(script, "0", "0")
    script.expect("TRAC:IQ:DATA:MEM?", reply=block(*values))
    with pytest.raises(BenchError, match=problem):
        driver.fetch()


def test_a_timeout_reconnects_checks_the_identity_and_repeats_once(armed_fsw):
    driver, script = armed_fsw
    overload_status(script, "0", "0")
    script.expect("TRAC:IQ:DATA:MEM?", reply=b"")
    script.expect("*IDN?", reply=FSW_IDENTITY)
    script.expect("TRAC:IQ:DATA:MEM?", reply=b"")
    with pytest.raises(LinkError, match="no answer"):
        driver.fetch()


def test_errors_are_drained_and_reported_together(talk):
    with talk(FSW, FSW_IDENTITY) as (driver, script):
        script.expect("ABOR", "*CLS", "SYST:ERR?", reply='-221,"Settings conflict;ABOR"')
        script.expect("SYST:ERR?", reply='+54,"Too hot"')
        script.expect("SYST:ERR?", reply='+0,"No error"')
        with pytest.raises(BenchError, match=r'-221,"Settings conflict;ABOR"; \+54,"Too hot"'):
            driver.abort()


def test_a_query_that_is_refused_shows_the_instruments_reason(talk):
    with talk(SMBV, "R&S,SMBV100B,1,1") as (driver, script):
        script.expect("*CLS", "SYST:ERR?;:SYST:ERR:STAT?", reply=OK)
        script.expect("SYST:ERR?", reply='-113,"Undefined header"')
        script.expect("SYST:ERR?", reply=OK)
        with pytest.raises(BenchError, match="Undefined header"):
            driver.diagnose()


def test_an_answer_to_another_question_is_a_link_error(talk):
    with talk(FSW, FSW_IDENTITY) as (driver, script):
        script.expect("ABOR", "*CLS", "SYST:ERR?", reply="1")
        with pytest.raises(LinkError, match="does not fit the question"):
            driver.abort()


def test_keysight_analyzer(talk):
    settings = replace(FSW, model="n9020b", reference_level_w=1.2e-3)
    with talk(settings, "Keysight Technologies,N9020B,MY57120001,A.33.03") as (driver, script):
        script.checked(
            *("ABOR", "*RST", "*WAI", "*CLS", "*ESE 1"),
            ("INST:SEL BASIC", "BASIC"),
            *("*RST", "*WAI", "CONF:WAV"),
            ("INIT:CONT OFF", "0"),
            ("WAV:AVER OFF", "0"),
            ("ROSC:SOUR:TYPE EXT", "EXT"),
            ("FREQ:CENT 5500000000", "5.500000000E+09"),
            ("POW:RF:ATT 14", "1.400000000E+01"),
            ("WAV:SRAT 1000000", "1.000000000E+06"),
            ("TRIG:WAV:SOUR EXT1", "EXT1"),
            ("TRIG:EXT1:SLOP POS", "POS"),
            ("TRIG:EXT1:LEV 1.4", "1.400000000E+00"),
            ("FORM:DATA REAL,32", "REAL,32"),
            ("FORM:BORD SWAP", "SWAP"),
        )
        driver.configure(5.5e9, 1e6)
        script.checked(
            "ABOR",
            "*WAI",
            "*CLS",
            ("WAV:SWE:TIME 3e-06", "3.0E-06"),
            "INIT:WAV;*OPC",
            ("STAT:OPER:COND", "+40"),
        )
        driver.arm(1)
        script.expect("*STB?", reply="+32")
        script.checked(*quiet("INT", "FREQ"))
        script.expect("FETC:WAV0?", reply=block(0, 0.3162278, 1, 1, 1, 1))
        np.testing.assert_allclose(driver.fetch(), [1j * np.sqrt(1e-3)], rtol=1e-6)


def vna_setup(script, *own):
    script.checked(
        ("OUTP OFF", "0"),
        *("*CLS", "*ESE 1", "CALC:PAR:DEL:ALL"),
        *own,
        ("SENS1:FREQ:CW 5500000000", "+5.50000000000E+009"),
        ("SENS1:BAND 10000", "10000"),
        ("SENS1:AVER OFF", "0"),
        ("SOUR1:POW 0", "0"),
        ("FORM REAL,32", "REAL,+32"),
        ("FORM:BORD SWAP", "SWAP"),
    )


def test_keysight_vna(talk):
    with talk(PNA, "Keysight Technologies,N5222B,MY58420001,A.15.75.19") as (driver, script):
        vna_setup(
            script,
            "CALC1:PAR:DEF:EXT 'irsctl','S12'",
            ("CALC1:PAR:SEL 'irsctl'", '"irsctl"'),
            ("SENS1:SWE:MODE HOLD", "HOLD"),
            ("SENS1:SWE:TYPE CW", "CW"),
            ("SOUR1:POW:COUP ON", "1"),
            ("TRIG:TYPE EDGE", "EDGE"),
            ("TRIG:SLOP POS", "POS"),
            ("TRIG:ROUTE:INP MAIN", "MAIN"),
        )
        driver.configure(5.5e9, "alpha")
        script.checked(("SOUR1:POW", "+0.0E+000"))
        script.checked(("OUTP ON", "1"))
        driver.rf_on()
        script.checked(
            *("ABOR", "*CLS"),
            *(
                ("SENS1:SWE:POIN 2", "+2"),
                ("TRIG:SOUR EXT", "EXT"),
                ("TRIG:SCOP CURR", "CURR"),
                ("SENS1:SWE:TRIG:MODE POIN", "POIN"),
                ("SENS1:SWE:TRIG:DEL 2e-05", "+2.0E-005"),
            ),
            "SENS1:SWE:MODE SING;*OPC",
        )
        for ready in "01":
            script.expect("SYST:ERR?;:TRIG:STAT:READ? MEAS", reply=f"{OK};{ready}")
        driver.arm(2, 20e-6)
        script.expect("*STB?", reply="+32")
        script.checked(*quiet("INT:HARD"))
        script.expect("CALC1:DATA? SDATA", reply=block(0.5, -0.25, 0, 1))
        assert driver.fetch().tolist() == [0.5 - 0.25j, 1j]


def test_rohde_schwarz_vna(talk):
    with talk(replace(PNA, model="znb"), "Rohde-Schwarz,ZNB8-4Port,1311601044100001,3.45") as (
        driver,
        script,
    ):
        vna_setup(
            script,
            "CALC1:PAR:SDEF 'irsctl','S12'",
            ("CALC1:PAR:SEL 'irsctl'", "'irsctl'"),
            ("INIT1:CONT OFF", "0"),
            ("SENS1:SWE:COUN 1", "1"),
            ("SENS1:SWE:TYPE POIN", "POIN"),
            ("TRIG1:SLOP POS", "POS"),
            ("TRIG1:LINK 'POIN'", "'POIN'"),
        )
        driver.configure(5.5e9, "alpha")
        for values in [(0.5, -0.25), (9.91e37, 9.91e37), ()]:
            trigger = [("TRIG1:SOUR IMM", "IMM"), ("TRIG1:HOLD 0", "0")]
            script.checked("ABOR", "*CLS", ("SENS1:SWE:POIN 1", "1"), *trigger, "INIT1;*OPC")
            script.expect("*STB?", reply="32")
            script.checked(*quiet("INT:HARD"))
            script.expect("CALC1:DATA? SDAT", reply=block(*values))
        assert driver.measure() == 0.5 - 0.25j
        with pytest.raises(BenchError, match="points are missing"):
            driver.measure()
        with pytest.raises(BenchError, match="0 points, not 1"):
            driver.measure()
