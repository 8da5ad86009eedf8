"""The ways in which real instruments give wrong numbers without an error, each planted in a simulator."""

import numpy as np
import pytest
from instrument_sims import (
    Console,
    capture,
    console,
    decibels,
    edge,
    instruments,
    ready,
    small_bench,
    true_gain,
)

from irsctl.drivers.visa import keysight_generator, rs_generator

TONE = np.full(200, 0.05 + 0j)


def received_db(sim, drivers):
    return decibels(capture(sim.world, drivers["receiver"], 200)[100] / TONE[0] / true_gain(sim.world))


@pytest.mark.parametrize(
    ("model", "query", "volts_at_0_dbm"),
    [("fsw", "TRAC:IQ:DATA:MEM?", 0.2236), ("n9020b", "FETC:WAV0?", 0.3162)],
)
def test_the_makes_differ_by_3_db_in_volts(model, query, volts_at_0_dbm):
    with instruments(small_bench(analyzer=model)) as (sim, drivers):
        ready(drivers["alpha"], np.full(200, np.sqrt(1e-3)))
        capture(sim.world, drivers["receiver"], 200)
        volts = np.frombuffer(Console(sim.simulators["receiver"]).block(query), "<c8")
        assert abs(volts[100] / true_gain(sim.world)) == pytest.approx(volts_at_0_dbm, rel=1e-3)


@pytest.mark.parametrize(
    ("model", "module", "writer"),
    [("smbv100b", rs_generator, "rs_waveform"), ("n5182b", keysight_generator, "keysight_waveform")],
)
def test_the_other_byte_order_plays_another_signal(mocker, model, module, writer):
    write = getattr(module, writer)
    mocker.patch.object(
        module, writer, lambda *arguments: write(*arguments).replace(b"\x40\0\0\0", b"\0\x40\0\0")
    )
    with instruments(small_bench(generator=model)) as (sim, drivers):
        ready(drivers["alpha"], TONE * (1 + 1e-6))
        assert received_db(sim, drivers) < -40


def test_the_keysight_levelling_loop_raises_a_quiet_waveform():
    with instruments(small_bench(generator="n5182b")) as (sim, drivers):
        ready(drivers["alpha"], TONE)
        Console(sim.simulators["alpha"])("POW:ALC ON")
        assert received_db(sim, drivers) == pytest.approx(6.06, abs=0.05)


@pytest.mark.parametrize(("model", "command"), [("smbv100b", "BB:ARB:STAT OFF"), ("n5182b", "OUTP:MOD OFF")])
def test_rf_without_modulation_is_a_carrier_at_the_full_level(model, command):
    with instruments(small_bench(generator=model)) as (sim, drivers):
        ready(drivers["alpha"], TONE)
        Console(sim.simulators["alpha"])(command)
        assert sim.simulators["alpha"].outputs[0].ran_free
        assert received_db(sim, drivers) == pytest.approx(6.02, abs=0.05)


def test_the_fsw_sends_all_i_and_then_all_q_unless_told():
    say = console("fsw")
    say("TRAC:IQ ON;:INIT:CONT OFF;:FORM REAL,32;:TRAC:IQ:RLEN 8;:INIT")
    default = np.frombuffer(say.block("TRAC:IQ:DATA:MEM?"), "<f4")
    pairs = np.frombuffer(say.block("TRAC:IQ:DATA:FORM IQP;MEM?"), "<c8")
    np.testing.assert_array_equal(default, np.concatenate([pairs.real, pairs.imag]))
    assert console("fsv")("TRAC:IQ:DATA:FORM?") == "IQP"


def test_a_keysight_analyzer_is_big_endian_unless_swapped():
    say = console("n9020b")
    say("INST BASIC;:INIT:CONT OFF;:FORM REAL,32;:INIT:WAV")
    normal = np.frombuffer(say.block("FETC:WAV0?"), ">f4")
    np.testing.assert_array_equal(np.frombuffer(say.block("FORM:BORD SWAP;:FETC:WAV0?"), "<f4"), normal)
    assert len(normal) == 2 * 251  # one sample more than 2 ms at 125 kHz


@pytest.mark.parametrize(("model", "query"), [("fsw", "TRAC:IQ:DATA?"), ("n9020b", "READ:WAV0?")])
def test_the_wrong_fetch_starts_a_new_capture_and_blocks(model, query):
    with instruments(small_bench(analyzer=model)) as (sim, drivers):
        capture(sim.world, drivers["receiver"], 10)
        say = Console(sim.simulators["receiver"])
        assert say(query) == say("*IDN?") == ""
        assert Console(sim.simulators["receiver"])("STAT:OPER:COND?") == "32"


def test_clearing_the_status_cancels_a_pending_completion():
    say = console("fsw")
    say("TRAC:IQ ON;:INIT:CONT OFF;:TRIG:SOUR EXT;*CLS;:INIT;*OPC;*CLS")
    edge(say.world)
    assert say("*ESR?;:STAT:OPER:COND?") == "0;0"


def test_an_fsw_falls_back_to_its_own_reference_unless_told():
    say = console("fsw", ["no-reference"])
    assert say("ROSC:SOUR EXT;SOUR?;:STAT:QUES:FREQ:COND?") == "INT;0"


@pytest.mark.parametrize(
    ("model", "mistake"),
    [
        ("pna", "TRIG:TYPE LEV"),
        ("pna", "TRIG:SCOP ALL"),
        ("znb", "SENS1:SWE:TYPE CW"),
        ("znb", "TRIG1:LINK 'SWE'"),
    ],
)
def test_a_vna_runs_ahead_of_its_triggers(model, mistake):
    with instruments(small_bench(vna=model)) as (sim, drivers):
        say = Console(sim.simulators["vna"])
        drivers["vna"].arm(2, 0.0)
        say(mistake)
        edge(sim.world)
        assert say("*STB?") == "32"


def test_the_defaults_of_a_vna():
    pna = console("pna")
    assert pna("*RST;TRIG:TYPE?;:FORM:BORD?;:OUTP?") == "LEV;NORM;1"
    assert pna.world.rf_on == {"vna"}
    assert console("znb")("FORM:BORD?") == "SWAP"
