"""What a table's column headings mean."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from ...common.errors import InputError

_UNITS = {
    **{unit: unit for unit in ("dbm", "dbw", "db", "w", "mw", "uw", "nw", "pw")},
    **dict.fromkeys(("watt", "watts"), "w"),
    **dict.fromkeys(("deg", "degs", "degree", "degrees"), "deg"),
    **dict.fromkeys(("rad", "rads", "radian", "radians"), "rad"),
    **dict.fromkeys(("lin", "linear"), "linear"),
    # Known only so that they are refused, and not taken for part of a name.
    **{unit: unit for unit in ("dbuv", "dbmv", "dbv", "dbfs", "dbc", "v", "mv", "uv")},
}


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


_NAMES = {
    "pattern": _set("pattern patterns config configuration state states hex bits codeword mask bitmask"),
    "device": _set("device devices dev user ue node terminal transmitter"),
    "real": _set("real re"),
    "imaginary": _set("imaginary imag im"),
    "phase": _set("phase"),
    "power": _set("power pwr prx rxpower rssi rss rsrp level"),
    "magnitude": _set("magnitude mag gain amplitude amp abs logmag"),
}
# These say too little to count, unless they are the whole name.
_WHOLE_NAMES = {
    **dict.fromkeys(("angle", "ang", "arg"), "phase"),
    **dict.fromkeys(("p", "pr"), "power"),
    "i": "real",
    "q": "imaginary",
}
_ROLE_OF_UNIT = {"dbm": "power", "dbw": "power", "db": "magnitude", "deg": "phase", "rad": "phase"}
_FILLER = _set("rx received receive measured meas mean avg average signal value part in of the h s21 channel")
_LABELS = _set("id index idx no nr num number name label")
_NOT_A_READING = _set(
    "tx transmit transmitted transmitter ptx generator gen source input set noise floor std stdev sd var "
    "variance min max err error predicted expected ref reference threshold antenna lna supply snr sinr"
)


@dataclass(frozen=True)
class Column:
    index: int
    heading: str
    role: str
    unit: str  # empty if the heading gives none
    exact: bool  # no word of the heading is left unexplained


def words(heading: str) -> list[str]:
    """`RxPower_dBm`, `rx power (dBm)` and `RX POWER [DBM]` are all rx, power, dbm."""
    text = (
        unicodedata.normalize("NFKC", heading[:200].replace("º", "°")).replace("μ", "u").replace("°", " deg ")
    )
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", re.sub(r"d[Bb](?=[mW]?\b)|dB", " db", text))
    return re.findall(r"[^\W_]+", text.lower())


def unit_of(text: str) -> str:
    """The unit that `text` names and nothing else, or an empty string."""
    return _UNITS.get("".join(words(text)), "")


def describe(index: int, heading: str) -> Column | None:
    """What one heading stands for, if anything."""
    parts = words(heading)
    unit = next((_UNITS[word] for word in reversed(parts) if word in _UNITS), "")
    name = {word for word in parts if word not in _UNITS} - _FILLER
    role = next((role for role, names in _NAMES.items() if name & names), None)
    if role == "device" and (unit or name - _NAMES[role] - _LABELS - {"tx"}):
        role = next((role for role in ("power", "magnitude", "phase") if name & _NAMES[role]), None)
    if role == "pattern" and name & _LABELS:
        return None
    if role in ("pattern", "device"):
        return Column(index, heading, role, "", name <= _NAMES[role] | _LABELS)
    if "tx" in name and name - {"tx"} <= _LABELS and not unit:
        return Column(index, heading, "device", "", False) if len(name) > 1 else None
    if name & _NOT_A_READING:
        return None
    if role is not None:
        role = "power" if role == "magnitude" and unit in ("dbm", "dbw") else role
        return Column(index, heading, role, unit, name <= _NAMES[role])
    # An "Rx angle" is where the antenna stood.
    role = _WHOLE_NAMES.get(" ".join(name)) if name else _ROLE_OF_UNIT.get(unit)
    role = role or ("power" if unit == "dbm" else None)
    role = role or ("magnitude" if parts == ["s21"] else None)
    if role is None or (role == "phase" and "rx" in parts):
        return None
    return Column(index, heading, role, unit, False)


def describe_all(header: Sequence[str]) -> list[Column]:
    return [column for index, heading in enumerate(header) if (column := describe(index, heading))]


def pick(columns: Sequence[Column], role: str) -> Column | None:
    """The one column with this role. A plain name beats one with other words in it."""
    rivals = [column for column in columns if column.role == role]
    rivals = [column for column in rivals if column.exact] or rivals
    if role == "power" and len(rivals) > 1 and len({column.unit for column in rivals} - {""}) == len(rivals):
        rivals = [column for column in rivals if column.unit == "dbm"] or rivals
    if len(rivals) > 1:
        raise InputError(
            f"columns {rivals[0].heading!r} and {rivals[1].heading!r} could both be the {role}. Rename or "
            "remove one. Several devices go in rows of their own, with a `device` column."
        )
    return rivals[0] if rivals else None


def pick_readings(columns: Sequence[Column]) -> tuple[Column, ...]:
    """Real and imaginary; or a level, with its phase if there is one; or nothing."""
    roles = {column.role for column in columns}
    if {"real", "imaginary"} <= roles:
        found = [pick(columns, "real"), pick(columns, "imaginary")]
    elif "magnitude" in roles and ("power" not in roles or "phase" in roles):
        found = [pick(columns, "magnitude"), pick(columns, "phase")]
    elif "power" in roles:
        # Beside a power, only an outright "phase (deg)" is taken for a reading.
        phases = [column for column in columns if column.exact and column.unit]
        found = [pick(columns, "power"), pick(phases, "phase")]
    else:
        found = []
        if lone := next((c for c in columns if c.exact and c.role in ("real", "imaginary", "phase")), None):
            raise InputError(
                f"column {lone.heading!r} lacks its partner. Give `real` and `imag`, "
                "or `magnitude (dB)` and `phase (deg)`."
            )
    return tuple(column for column in found if column is not None)
