"""The `simulation` section of a bench file."""

from typing import Any

from ...common.limits import MAX_ELEMENTS
from ...drivers.simulation import Simulation
from .document import Field, Setting, read_settings, write_settings
from .forms import OrNone, Quantity, Whole
from .surface import element_number
from .units import FREQUENCY, NUMBER, POWER, RATIO, SHARE, TIME

_SCALE = Quantity(NUMBER, least=0, most=1000)
_DELAY = Quantity(TIME, least=0, most=10e-3)
_SPUR = Quantity(SHARE, least=0, most=1)
_BENCH_TIME = Quantity(TIME, least=0, most=3600)

_SETTINGS = {
    "seed": Setting("seed", Whole(0, 2**64 - 1)),
    "noise": Setting("noise_w", Quantity(POWER, least=0)),
    "element_spread": Setting("element_spread", _SCALE),
    "change_time": Setting("change_time_s", OrNone(Quantity(TIME))),
    "delay_spread": Setting("delay_spread_s", _DELAY),
    "coupling": Setting("coupling", Quantity(NUMBER, least=0, most=1)),
    "drift": Setting("drift", _SCALE),
    "carrier_offset": Setting("carrier_offset_hz", OrNone(Quantity(FREQUENCY, least=0))),
    "latency": Setting("latency_s", _DELAY),
    "iq_image": Setting("iq_image", _SPUR),
    "dc_offset": Setting("dc_offset", _SPUR),
    "compression": Setting("compression", Quantity(RATIO, least=1, most=4)),
    "load_time": Setting("load_time_s", _BENCH_TIME),
    "rf_switch_time": Setting("rf_switch_time_s", _BENCH_TIME),
    "arm_time": Setting("arm_time_s", _BENCH_TIME),
    "fetch_time": Setting("fetch_time_s", _BENCH_TIME),
    "solve_time": Setting("solve_time_s", _BENCH_TIME),
}


def read_simulation(field: Field, elements: int) -> Simulation:
    fields = field.section([*_SETTINGS, "channel", "broken_elements"])
    listed = fields["broken_elements"].items(MAX_ELEMENTS, "17, 42")
    broken = tuple(entry.get(element_number(elements), 1) - 1 for entry in listed)
    channel = fields["channel"].file()
    return Simulation(
        **read_settings(fields, _SETTINGS), channel=str(channel) if channel else None, broken_elements=broken
    )


def write_simulation(simulation: Simulation) -> dict[str, Any]:
    return write_settings(simulation, _SETTINGS) | {
        "channel": simulation.channel or "none",
        "broken_elements": [int(element) + 1 for element in simulation.broken_elements],
    }
