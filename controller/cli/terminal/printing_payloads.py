"""What --decode adds to a run's tables."""

from collections.abc import Mapping
from typing import Any

from ...planning.schedule import PROTOCOL_NAMES
from .common import print_table


def print_payloads(frame: Mapping[str, Any], suffix: str) -> None:
    def sent_as(name: str) -> str:
        slots = (slot for slot in frame["slots"] if name in slot["modulation"])
        return ", ".join(f"{slot['modulation'][name]} in {slot['slot']}" for slot in slots) or "-"

    counts = ("delivered_bits", "blocks", "block_errors")
    print_table(
        f"Payloads{suffix}",
        ["device", "source", "payload bit", "delivered bit", "blocks", "failed", "modulation by slot"],
        [
            [
                device["name"],
                device["source"],
                f"{device['payload_bits']:.0f}",
                *(str(device[key]) for key in counts),
                sent_as(device["name"]),
            ]
            for device in frame["devices"]
        ],
    )
    print(f"Goodput {frame['goodput_bps'] / 1e6:.3f} Mbit/s over the airtime.", end=" ")
    print(f"Pilots and prefixes take {frame['overhead_share']:.1%} of the slots.\n")


def print_coded_statistics(statistics: Mapping[str, Mapping[str, Any]]) -> None:
    print_table(
        "Measured over all frames",
        ["protocol", "passed", "lost", "blocks failed", "delay ms", "airtime ms", "goodput Mbit/s"],
        [
            [
                PROTOCOL_NAMES[protocol],
                f"{tally['passed']} of {tally['frames']} ({tally['pass_share']:.1%})",
                str(tally["lost"]),
                f"{tally['block_errors']} of {tally['blocks']}",
                *(f"{tally[key] * 1e3:.3f}" for key in ("delay_s", "airtime_s")),
                f"{tally['goodput_bps'] / 1e6:.3f}",
            ]
            for protocol, tally in statistics.items()
        ],
    )
