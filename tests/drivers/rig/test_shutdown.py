import signal

import pytest

from irsctl.common.errors import LinkError, Stopped
from irsctl.drivers.rig.shutdown import switch_off
from irsctl.drivers.rig.signals import shielded, stoppable


def test_one_failing_source_keeps_no_other_on(mocker):
    sources = {name: mocker.Mock() for name in ("gone", "buggy", "flaky", "fine")}
    sources["gone"].open.side_effect = sources["gone"].rf_off.side_effect = LinkError("gone", "no answer")
    sources["buggy"].rf_off.side_effect = ZeroDivisionError
    sources["flaky"].rf_off.side_effect = [LinkError("flaky", "timed out"), None]
    assert switch_off(sources, reconnect=False) == {"gone": "no answer", "buggy": "ZeroDivisionError"}
    assert [call[0] for call in sources["flaky"].method_calls] == ["rf_off", "close", "open", "rf_off"]
    assert [call[0] for call in sources["fine"].method_calls] == ["rf_off"]


def test_an_interrupted_connection_is_not_trusted(mocker):
    source = mocker.Mock()
    assert switch_off({"a": source}, reconnect=True) == {}
    assert [call[0] for call in source.method_calls] == ["rf_off", "close", "open", "rf_off"]


def test_a_second_signal_does_not_cut_the_clean_up_short():
    done = []

    def work():
        try:
            signal.raise_signal(signal.SIGTERM)
        finally:
            signal.raise_signal(signal.SIGINT)
            done.append("clean-up")

    with stoppable(), pytest.raises(Stopped) as stop:
        work()
    assert (done, stop.value.exit_status) == (["clean-up"], 143)


def test_a_signal_waits_for_a_shielded_block_and_is_not_lost():
    done = []

    def work():
        with shielded():
            signal.raise_signal(signal.SIGINT)
            done.append("shutdown")

    with stoppable():
        for _ in range(2):  # a program that carries on after one stop can be stopped again
            with pytest.raises(Stopped):
                work()
    assert done == ["shutdown"] * 2
