"""Clients that others wrote drive the simulated instruments, and read the waveform files."""

from contextlib import closing

import numpy as np
import pytest
import RsWaveform
from instrument_sims import capture, decibels, edge, instruments, ready, small_bench, true_gain
from pyarbtools.instruments import VSG
from RsInstrument import BinFloatFormat, RsInstrument, StatusException
from RsSmbv import RsSmbv, enums, repcap

from irsctl.drivers.visa.waveforms import keysight_waveform

TONE = 0.5 * np.exp(2j * np.pi * 0.05 * np.arange(1000))
SOCKET = "SelectVisa='socket'"


def level_dbm(samples, world):
    """Of TONE's frequency, referred back to the transmitter."""
    amplitude = np.mean((samples * TONE.conj())[100:900]) / 0.5
    return decibels(amplitude / true_gain(world)) + 30


def test_rsinstrument_captures_from_the_analyzer():
    with instruments(small_bench(), configure=False) as (sim, drivers):
        drivers["alpha"].configure(5.5e9, 1e6)
        ready(drivers["alpha"], TONE * 2 * np.sqrt(1e-3))
        with closing(RsInstrument(sim.bench.receiver.address, options=SOCKET)) as fsw:
            assert fsw.instrument_model_name == "FSW"
            fsw.reset()
            fsw.write("TRACe:IQ:STATe ON;SRATe 1 MHz;RLENgth 1000;DATA:FORMat IQPair")
            fsw.write("SENSe:FREQuency:CENTer 5.5 GHz;:ROSCillator:SOURce EXTernal")
            fsw.write("INITiate:CONTinuous OFF;:TRIGger:SEQuence:SOURce EXTernal")
            fsw.write("INITiate:IMMediate")
            edge(sim.world)
            assert fsw.query_opc() == 1
            fsw.bin_float_numbers_format = BinFloatFormat.Single_4bytes
            pairs = fsw.query_bin_or_ascii_float_list_with_opc("FORMat REAL,32;:TRACe:IQ:DATA:MEMory?")
            volts = np.array(pairs).view(complex)
            assert level_dbm(volts / np.sqrt(50), sim.world) == pytest.approx(0, abs=0.1)
            with pytest.raises(StatusException, match="-222"):
                fsw.write("FREQuency:CENTer 100 GHz")


def test_rsinstrument_sweeps_the_vna():
    with instruments(small_bench(vna="znb"), configure=False) as (sim, _):
        with closing(RsInstrument(sim.bench.vna.address, options=SOCKET)) as znb:
            znb.reset()
            znb.write("CALCulate1:PARameter:SDEFine 'Trc1', 'S21';SELect 'Trc1'")
            znb.write("SENSe1:SWEep:TYPE POINt;POINts 3;:FREQuency:CW 5.5GHz;:INITiate1:CONTinuous OFF")
            znb.write_with_opc("INITiate1:IMMediate")
            ratios = np.array(znb.query_bin_or_ascii_float_list("CALCulate1:DATA? SDATa")).view(complex)
        np.testing.assert_allclose(ratios, [true_gain(sim.world)] * 3, rtol=1e-3)


def test_rssmbv_plays_a_waveform_of_its_own_making(tmp_path):
    with instruments(small_bench(), configure=False) as (sim, drivers):
        drivers["receiver"].configure(5.5e9, 1e6)
        with closing(RsSmbv(sim.bench.transmitters[0].address, options=SOCKET)) as smbv:
            smbv.utilities.reset()
            file, source, arb = str(tmp_path / "tone.wv"), smbv.source, smbv.source.bb.arbitrary
            smbv.arb_files.create_waveform_file_from_samples(list(TONE.real), list(TONE.imag), file, 1e6)
            smbv.arb_files.send_waveform_file_to_instrument(file, "/var/user/tone.wv")
            source.roscillator.set_source(enums.SourceInt.EXTernal)
            source.frequency.cw.set_value(5.5e9)
            source.power.set_power(-7.0)
            arb.waveform.set_select("/var/user/tone.wv")
            arb.trigger.set_sequence(enums.DmTrigMode.SINGle)
            arb.trigger.set_source(enums.TrigSour.EXTernal)
            arb.set_state(True)
            smbv.output.state.set_value(True)
            assert arb.waveform.get_points() == 1000
            assert arb.trigger.get_source().name == "EGT1"
        samples = capture(sim.world, drivers["receiver"], 1000)
        assert level_dbm(samples, sim.world) == pytest.approx(-7, abs=0.1)


def test_rssmbv_understands_every_setting_that_the_driver_made():
    with instruments(small_bench()) as (sim, drivers):
        ready(drivers["alpha"], TONE / 10, lead=True)
        with closing(RsSmbv(sim.bench.transmitters[0].address, options=SOCKET)) as smbv:
            source, trigger = smbv.source, smbv.source.bb.arbitrary.trigger
            assert (source.power.get_power(), source.power.limit.get_amplitude()) == (10, 10)
            assert (source.power.get_pep(), source.bb.arbitrary.clock.get_value()) == (10, 1e6)
            assert (trigger.get_slength(), trigger.external.get_inhibit()) == (1, 1000)
            assert source.iq.get_state()
            assert not trigger.external.synchronize.get_output()
            keywords = [
                source.roscillator.external.frequency.get_value(),
                source.inputPy.user.direction.get(repcap.UserIx.Nr3),
                source.inputPy.user.signal.get(repcap.UserIx.Nr3),
                smbv.output.user.direction.get(repcap.UserIx.Nr1),
                smbv.output.user.signal.get(repcap.UserIx.Nr1),
                trigger.get_sequence(),
                trigger.get_sl_unit(),
                trigger.output.mode.get(repcap.Output.Nr1),
            ]
        names = ["_10MHZ", "INPut", "TRIG1", "OUTPut", "MARKA1", "SINGle", "SEQuence", "RESTart"]
        assert [keyword.name for keyword in keywords] == names


def test_rswaveform_reads_what_the_driver_uploads(tmp_path):
    with instruments(small_bench()) as (sim, drivers):
        drivers["alpha"].load(TONE / 10)
        (uploaded,) = sim.simulators["alpha"].files.values()
    (tmp_path / "ours.wv").write_bytes(uploaded)
    waveform = RsWaveform.RsWaveform(file=str(tmp_path / "ours.wv"))
    np.testing.assert_allclose(waveform.data[0], [*TONE, 0, 0], atol=1e-3)  # it reads through float16
    assert waveform.meta[0]["clock"] == 1e6


def test_pyarbtools_plays_a_waveform_on_the_keysight_generator():
    with instruments(small_bench(generator="n5182b"), configure=False) as (sim, drivers):
        drivers["receiver"].configure(5.5e9, 1e6)
        _, host, port, _ = sim.bench.transmitters[0].address.split("::")
        with closing(VSG(host, port=int(port), reset=True)) as mxg:
            mxg.configure(cf=5.5e9, amp=-7, fs=1e6, refSrc="ext", iqScale=70)
            mxg.play(mxg.download_wfm(TONE, "tone"))
            samples = capture(sim.world, drivers["receiver"], 1000)
            assert level_dbm(samples, sim.world) == pytest.approx(-7, abs=0.1)
            theirs = mxg.iq_wfm_combiner(mxg.check_wfm(TONE.real), mxg.check_wfm(TONE.imag)).tobytes()
            mxg.stop()
        assert not sim.world.rf_on
    ours = keysight_waveform(TONE, len(TONE))
    np.testing.assert_allclose(
        np.frombuffer(ours, ">i2"), np.frombuffer(theirs, ">i2"), atol=1
    )  # it truncates
