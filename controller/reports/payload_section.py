"""The part of a run's page that --decode adds."""

from ..link.receiver import receive
from ..records.link_file import frame_samples
from .charts.payloads import constellations_chart, residual_chart
from .content import ABSENT, Chart, Section, Table, in_dbm, mbps, ms, number
from .evidence import Evidence
from .record import FrameRecord


def payload_section(evidence: Evidence, frame: FrameRecord, suffix: str) -> Section:
    """The constellations come from decoding the stored capture again."""
    blocks: list[str | Table | Chart] = [_summary(evidence, frame), _payload_table(frame)]
    if evidence.link and evidence.capture:
        format = evidence.link.format
        blocks.append(constellations_chart(frame, receive(format, frame_samples(format, evidence.capture))))
    if residuals := residual_chart(frame):
        blocks.append(residuals)
    return Section(f"Payloads{suffix}", blocks)


def _summary(evidence: Evidence, frame: FrameRecord) -> str:
    text = (
        f"Goodput is {mbps(frame.goodput_bps)} Mbit/s over the airtime. "
        f"Pilots and prefixes take {number(frame.overhead_share, '.1%')} of the slots."
    )
    first = evidence.history.first or frame
    if capacity_s := evidence.record.capacity_delay_s:
        text += (
            f" The coded delay of {ms(first.delay_s)} ms is {first.delay_s / capacity_s:.2f} times the "
            f"{ms(capacity_s)} ms that the plan without --decode takes at capacity."
        )
    return text


def _payload_table(frame: FrameRecord) -> Table:
    def sent_as(name: str) -> str:
        slots = (slot for slot in frame.slots if name in slot.modulation)
        return "\n".join(f"{slot.modulation[name]} in slot {slot.slot}" for slot in slots) or ABSENT

    rows = [
        [
            device.name,
            "its data" if device.source == "data" else "random bits",
            sent_as(device.name),
            *(f"{bits:,.0f}" for bits in (device.payload_bits, device.delivered_bits)),
            f"{device.block_errors} of {device.blocks}",
            in_dbm(device.peak_w) if device.peak_w else ABSENT,
            "fail" if device.block_errors else "pass",
        ]
        for device in frame.devices
    ]
    header = ["Device", "Sent", "Modulation", "Payload (bit)", "Delivered (bit)", "Blocks failed"]
    caption = "A payload is delivered only if every CRC holds and its bytes are those that were sent."
    return Table("", [*header, "Peak (dBm)", "Payload"], rows, range(3, 7), 7, caption)
