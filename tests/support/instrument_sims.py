"""Simulated instruments without a board: behind their drivers, or spoken to directly."""

from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from benches import make_bench

from irsctl.drivers.catalog import find_model, load, make_driver
from irsctl.drivers.sim.launch import simulate
from irsctl.drivers.sim.world import World

GENERATORS = ("smbv100b", "smw200a", "n5182b", "n5172b")
ANALYZERS = ("fsw", "fsv", "n9020b", "n9030b")
VNAS = ("pna", "znb", "zna")


def small_bench(devices=("alpha",), *, noise_w=1e-20, **choices):
    return make_bench(devices, rows=4, columns=4, noise_w=noise_w, **choices)


def changed(bench, name, **changes):
    """The bench, with other settings for one instrument."""
    if name in ("receiver", "vna"):
        return replace(bench, **{name: replace(getattr(bench, name), **changes)})
    parts = tuple(replace(part, **changes) if part.name == name else part for part in bench.transmitters)
    return replace(bench, transmitters=parts)


@contextmanager
def instruments(bench, faults=(), *, saboteur=None, configure=True):
    """Yields the simulated bench, and an open driver for each instrument by name."""
    with simulate(bench, faults, saboteur=saboteur) as sim:
        drivers = {part.name: make_driver(part) for part in sim.bench.equipment if part.name != "board"}
        try:
            for name, driver in drivers.items():
                driver.open()
                if configure:
                    driver.configure(bench.frequency_hz, "alpha" if name == "vna" else bench.sample_rate_hz)
            yield sim, drivers
        finally:
            for driver in drivers.values():
                driver.close()


def ready(transmitter, samples, *, lead=False):
    transmitter.load(samples)
    transmitter.arm(lead=lead)
    transmitter.rf_on()


def edge(world, after_ns=0):
    """A pulse on the trigger cable, as from a board."""
    world.pulse(world.now_ns() + after_ns, "board")


def capture(world, receiver, samples):
    receiver.arm(samples)
    edge(world)
    return receiver.fetch()


def true_gain(world, device="alpha", pattern=None):
    pattern = np.zeros(world.bench.board.surface.elements, int) if pattern is None else pattern
    return world.room.channel(device, pattern[None])[0]


def decibels(amplitude_ratio):
    return 20 * np.log10(np.abs(amplitude_ratio))


class Console:
    """A connection to a simulator, with no driver and no socket."""

    def __init__(self, simulator):
        self.simulator = simulator
        self.world = simulator.world
        self.feed = simulator.connect()

    def __call__(self, line):
        return self.feed(line.encode() + b"\n").decode("latin-1").removesuffix("\n")

    def error(self):
        return int(self("SYST:ERR?").split(",")[0])

    def block(self, query):
        reply = self.feed(query.encode() + b"\n")
        return reply[2 + int(reply[1:2]) : -1]


def console(model, faults=()):
    role = find_model(model).role
    bench = small_bench(**{{"transmitter": "generator", "receiver": "analyzer", "vna": "vna"}[role]: model})
    settings = next(part for part in bench.equipment if part.model == model)
    return Console(load(find_model(model).simulator)(settings, World(bench, faults)))
