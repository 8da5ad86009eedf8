import numpy as np
import pytest
from synthetic_tables import as_digits

from irsctl.calibration.tables.table import read_table
from irsctl.common.errors import InputError

PATTERNS = ["00001111", "10100001"]


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **board):
        (tmp_path / "t.csv").write_bytes(text.encode(encoding))
        return read_table(tmp_path / "t.csv", **board)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "pattern,power_dbm\n0x0f,-45.5\n0xa1,-50\n",
        "N; Pattern; Power; Rx Angle; Tx Angle\n0;0x0f;-45.5;59;-49;\n1;0xA1;-50;59;-49;\n",
        "PATTERN\tRX POWER [DBM]\r\n0X0F\t-45,5\r\n\r\n\t\r\n0XA1\t−50",
        "sep=;\nPattern sweep, power at 5 GHz\nUSB id;0x0403\n\npattern;RxPower(dBm)\n0f;-45,5\na1;-50\n",
        'power (dBm),note,states\n"-45,5","a, b\nc",="00001111"\n-50 dBm,,\'10100001\n',
        'pattern,power\n"[0, 0, 0, 0, 1, 1, 1, 1]",-45.5\n1 0 1 0 0 0 0 1,-5.0E+01\n',
        "pattern,power\n,dBW\n0b1111,-75.5\n0b10100001,-80\n# 0b1,-3\n0b10100001,\n",
        "# pattern power (dBm)\n00001111 -45.5\n10100001 -50\n",
        "Pattern   Rx power (dBm)\n0x0f      -45.5\n0xa1      -50\n",
        "| pattern | power |\n|---|---|\n| 0x0f | -45.5 |\n| 0xa1 | -50 |\n",
        "pattern,power\n0x0f,-45.5\nPattern,Power\n0xa1,-50\nMean,-47.75\nEnd of data\n",
        "pattern id,hex,tx power (dBm),power (mW),noise power\n1,0f,0,2.818383e-5,-90\n2,a1,0,1e-5,-90\n",
        "pattern,power (mW),power (dBm)\n#0X0F,1,-45.5\n#0XA1,1,-50\n",
        "Wzór;Moc [dBm]\n0x0f;-45,5\n0xa1;-50\n",
        "n,pattern,power\n#DIV/0!,0x0f,-45.5\n2,0xa1,-50\n",
        "-45.5,0x0f\n-50,0xa1\n",
        ",pattern,power,,\n0,0x0f,-45.5,,\n1,0xa1,-50,,\n",
    ],
)
def test_one_table_in_many_forms(read, text):
    table = read(text)
    assert list(map(as_digits, table.patterns[:2])) == PATTERNS
    np.testing.assert_allclose(abs(table.readings[:2]) ** 2, [10**-7.55, 1e-8], rtol=1e-6)
    assert np.isnan(table.readings[2:]).all()
    assert (table.devices, table.coherent, table.received) == (None, False, True)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings_and_devices(read, encoding):
    table = read("Device ID;Pattern;Gain (dB);Phase (°)\ncafé;0x1;-20;90\n1;0x2;0;0\ncafé;0x3;0;0", encoding)
    assert table.devices == ("café", "1")
    assert table.device_of.tolist() == [0, 1, 0]
    assert table.readings[0] == pytest.approx(0.1j)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("real,imag", "0,-0.1"),
        ("Im(S21),Re(S21)", "-0.1,0"),
        ("I,Q", "0,-1e-1"),
        ("dB,degrees", "-20,270"),
        ("S21 (dB),S21 (deg)", "-20,-90"),
        ("mag_db,phase_rad", "-20,-1.5707963"),
        ("magnitude,phase,Rx angle (deg)", "-20,-90,15"),
        ("magnitude (linear),angle (deg)", "0.1,-90"),
        ("power_dbm,real,imag", "-20,0,-0.1"),
    ],
)
def test_complex_gains(read, header, cells):
    table = read(f"pattern,{header}\n0x1,{cells}\n")
    assert (table.coherent, table.received) == (True, False)
    assert table.readings[0] == pytest.approx(-0.1j)


@pytest.mark.parametrize(
    ("heading", "cell", "board", "states"),
    [
        ("pattern", "0x1b", {"elements": 4, "state_count": 4}, [0, 1, 2, 3]),
        ("pattern", "0x29c", {"elements": 4, "state_count": 8}, [1, 2, 3, 4]),
        ("pattern", "0xa8", {"elements": 5, "state_count": 2}, [1, 0, 1, 0, 1]),
        ("pattern", "18", {"elements": 8, "state_count": 2}, [0, 0, 0, 1, 1, 0, 0, 0]),
        ("pattern", "10", {"elements": 2, "state_count": 2}, [1, 0]),
        ("hex", "10", {}, [0, 0, 0, 1, 0, 0, 0, 0]),
        ("pattern", "0132", {}, [0, 1, 3, 2]),
        ("states", "0172", {}, [0, 1, 7, 2]),
        ("pattern", "3 12 0", {}, [3, 12, 0]),
    ],
)
def test_notations(read, heading, cell, board, states):
    assert read(f"{heading}\n{cell}\n", **board).patterns.tolist() == [states]


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
def test_a_row_number_is_not_taken_for_part_of_a_pattern(read, separator):
    assert read("n,pattern\n1,0110\n".replace(",", separator)).patterns.tolist() == [[0, 1, 1, 0]]


def test_zeros_that_hex_dropped_are_put_back_and_the_user_is_told(read):
    table = read("pattern\n0xf\n0xa1\n0x0\n0xff\n")
    assert list(map(as_digits, table.patterns)) == [*PATTERNS, "0" * 8, "1" * 8]
    assert "leading zeros" in table.notes[0]


def test_what_was_left_out_is_said(read):
    notes = " ".join(read("pattern,power,Tx power\n0x1,-40,0\n0x2,n/a,10\nTotal,-40\n#0x3,-40\n").notes)
    for said in ("footers: 4, 5", "without a reading: 3", "ignored: 'Tx power'", "changes from row to row"):
        assert said in notes


ROUNDED = "".join(f"1{number:013b}10,-40\n" for number in range(12))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no pattern column"),
        ("pattern,power\n", "no row"),
        ("pattern,power\n0101,-40\n1.0E+15,-41\n", "line 3: a spreadsheet"),
        ("pattern;power\n1,11E+15;-41\n", "line 2: a spreadsheet"),
        ("pattern,power\n101.0,-41\n", "line 2: a spreadsheet"),
        ("pattern,power\n1101,-40\n101,-41\n1000,-42\n", "line 3.*leading zeros"),
        ("pattern,power\n" + ROUNDED, "after 15 digits"),
        ("pattern,power\n0x00ff,-40\n0xfff,-41\n0xffff,-42\n", "line 3.*3 digits"),
        ("pattern,power\n1234,-40\n8000,-41\n", "hex or state digits"),
        ("pattern,power\n0x1,-40\n0xg,-41\n", "line 3.*not a pattern"),
        ("pattern,power\n0x1,-40\n,-41\n0x2,-42\n", "line 3.*not a pattern"),
        ("pattern,power\n0x1,-45,5\n", "line 2 has 3 cells"),
        ('pattern,power,note\n0x1,-45,"a\n0x2,-46,b\n', "line 2: a quote"),
        ("pattern,power\n0x1,about -40\n", "line 2.*not a number"),
        ("pattern,power\n0x1,9.91e37\n", "cannot be a reading"),
        ("pattern,power\n0x1,-4538\n", "cannot be a reading"),
        ("pattern,power (W)\n0x1,-45\n", "cannot be a reading"),
        ("pattern,power (dBm)\n0x1,1 mW\n", "one unit"),
        ("pattern,power\n0x1,1e-8\n", "needs a unit"),
        ("pattern,level (dBµV)\n0x1,40\n", "not a unit"),
        ("pattern,mag_db,phase\n0x1,-40,1.5\n", "needs a unit"),
        ("pattern;real;imag\n0x1;1,234;0\n0x2;1.5;0\n", "thousands"),
        ("pattern,real\n0x1,1\n", "partner"),
        ("pattern,device,power A,power B\n0x1,a,-40,-41\n", "could both be"),
        ("pattern,device,power\n0x1,a,-40\n0x2,,-41\n", "line 3.*empty"),
        ("pattern,device,power\n0x1,a,-40\n0x2,A,-41\n", "Spell it one way"),
        ("pattern,device,power\n0x1,a,-40\n0x2,a.,-41\n", "Spell it one way"),
        ("0x1,-0.002,0.001\n", "no header"),
        ("0x1,-40,-41\n", "no header"),
        pytest.param("pattern\n0x" + "f" * 4097, "too large", id="elements"),
        pytest.param("pattern\n" + "0\n" * 700_000, "too large", id="rows"),
        pytest.param("pattern\n" + "0" * 200_000, "too long", id="line"),
        pytest.param("pattern,device\n" + "".join(f"0,{k}\n" for k in range(65)), "64 devices", id="devices"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(read, text, message):
    with pytest.raises(InputError, match=rf"t\.csv: .*{message}"):
        read(text)


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("0xffff", "right board"),
        ("10", "has 5 elements"),
        ("01020", "state 2"),
        ("0x15", "past its 5 elements"),
    ],
)
def test_a_pattern_for_another_board_is_refused(read, cell, message):
    with pytest.raises(InputError, match=message):
        read(f"pattern\n{cell}\n", elements=5, state_count=2)
