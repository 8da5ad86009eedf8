import socket

import numpy as np
import pytest
from benches import make_bench

from irsctl.calibration.signal.pilots import Pilots
from irsctl.drivers.sim.launch import simulate
from irsctl.drivers.sim.server import TcpServer
from irsctl.drivers.sim.world import Emission, World

COUNT = 16384


def capture(world, level_w, start_ns=0):
    pilots = Pilots.for_bench(world.bench)
    for name, tone in zip(world.bench.devices, pilots.tones(COUNT), strict=True):
        world.emit(name, Emission(start_ns, np.sqrt(level_w) * tone, 1e6, 5.5e9, locked=True))
    return pilots.fit(world.receive(0, COUNT, 1e6, 5.5e9, locked=True), np.arange(64, COUNT - 128, 64), 64)


@pytest.mark.parametrize("start_ns", [0, 500, 1250])
def test_tones_arrive_with_the_rooms_gain_at_any_skew(start_ns):
    world = World(make_bench(noise_w=1e-18))
    for name in world.bench.devices:
        world.switch_rf(name, True)
    measured_w = np.mean(abs(capture(world, 0.01, start_ns).amplitudes) ** 2, axis=0)
    truth = [abs(world.room.channel(name, np.zeros((1, 256), int))[0]) ** 2 for name in world.bench.devices]
    assert measured_w == pytest.approx(0.01 * np.array(truth) / 1.01, rel=2e-3, abs=0)  # 1% compression


def test_with_rf_off_only_the_stated_noise_arrives():
    fit = capture(World(make_bench(noise_w=2e-12)), 0.01)
    assert fit.noise_w.mean() == pytest.approx(2e-12, rel=0.04, abs=0)
    assert np.mean(abs(fit.amplitudes) ** 2) == pytest.approx(fit.variance.mean(), rel=0.15, abs=0)


def test_the_surface_matters_in_the_default_room():
    room = World(make_bench()).room
    for name in ("alpha", "bravo", "charlie"):
        direct, response = room.response(name)
        best = direct + response[np.arange(256), (response * np.conj(direct)).real.argmax(axis=1)].sum()
        assert 20 * np.log10(abs(best / direct)) > 15


def test_a_moving_room_decorrelates_as_documented():
    room = World(make_bench(change_time_s=10.0)).room
    before, after = (room.response("alpha", at_s)[1][:, 0] for at_s in (0, 10))
    assert np.vdot(before, after).real / np.vdot(before, before).real == pytest.approx(np.exp(-0.5), abs=0.08)


@pytest.mark.parametrize("count", [1, 2, 3, 8, 33])
def test_pilots_are_orthogonal_in_band_and_clear_of_images(count):
    pilots = Pilots.for_bench(make_bench([f"d{k}" for k in range(count)]))
    tones = pilots.tones(pilots.period)
    assert tones @ tones.conj().T / pilots.period == pytest.approx(np.eye(count), abs=1e-12)
    assert abs(tones @ tones.T).max() < 1e-9
    assert abs(pilots.bins).max() / pilots.period <= 0.25


def test_simulators_listen_on_loopback_only(mocker):
    listening = mocker.spy(socket, "create_server")
    with simulate(make_bench()):
        assert [call.args[0] for call in listening.call_args_list] == [("127.0.0.1", 0)] * 5


def test_a_closed_server_takes_no_more_connections():
    server = TcpServer(lambda: bytes.upper)
    with socket.create_connection(("127.0.0.1", server.port), timeout=10) as peer:
        peer.sendall(b"ping")
        assert peer.recv(4) == b"PING"
        server.close()
        assert peer.recv(4) == b""
