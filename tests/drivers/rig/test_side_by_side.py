import threading

import pytest

from irsctl.drivers.rig.clock import HostClock
from irsctl.drivers.rig.side_by_side import side_by_side


def test_lanes_run_at_the_same_time():
    meeting = threading.Barrier(3, timeout=60)
    side_by_side(HostClock(), [meeting.wait] * 3)
    assert not meeting.broken


def test_a_failure_is_raised_only_once_every_lane_has_ended():
    failed, ended = threading.Event(), []

    def fail():
        failed.set()
        raise KeyError

    with pytest.raises(KeyError):
        side_by_side(HostClock(), [fail, lambda: ended.append(failed.wait(60))])
    assert ended == [True]


def test_lanes_go_in_turn_if_the_system_refuses_threads(mocker):
    mocker.patch("threading.Thread.start", side_effect=RuntimeError)
    done = []
    side_by_side(HostClock(), [lambda: done.append(1), lambda: done.append(2)])
    assert done == [1, 2]
