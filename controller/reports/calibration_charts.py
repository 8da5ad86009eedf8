"""Figures of a calibration: each element's gain, the drift, and the test on unseen patterns."""

from collections.abc import Sequence

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from ...calibration.csi import Csi
from ...calibration.uncertainty import DriftTrace, Holdout
from ...drivers.arrays import Floats
from ..plotting import PALETTE, style_axes
from .content import Chart
from .drawing import Maps, agreement_figure, blank, colour, decibels, label, legend_below

_DEPTH_DB = 30  # the colours reach this far below the weakest device's strongest element
_MOST_DRIFT_POINTS = 20_000
_DASHES = ("-", "--", ":", "-.")


def element_charts(csi: Csi, names: Sequence[str], unresponsive: Sequence[int]) -> list[Chart]:
    magnitude_db = 2 * decibels(abs(csi.cascaded))
    phase_rad = np.where(csi.cascaded == 0, np.nan, np.angle(csi.cascaded))
    if csi.shape:
        where = "as the board is seen from the front."
    else:
        where = "in element order, wrapped like text. The file does not give the board's shape."
    marks = " Crosses are dead elements." * bool(csi.dead)
    marks += " Circles are elements that did not respond." * bool(unresponsive)

    def chart(key: str, values: Floats, drawn: Floats, colours: ScalarMappable, caption: str) -> Chart:
        maps = Maps(len(names), values.shape[1], csi.shape)
        figure = blank(maps.height_in)
        maps.draw(figure, names, drawn, colours)
        maps.mark(list(csi.dead), "X")
        maps.mark(unresponsive, "o")
        if key == "phase_rad":
            maps.colour_bar(colours, "Phase (°)", ticks=range(-180, 181, 90))
        else:
            maps.colour_bar(
                colours, "Gain (dB)", extend="min" if (drawn < colours.norm.vmin).any() else "neither"
            )
        columns = csi.shape[1] if csi.shape else 0
        rows = (
            (name, n + 1, *((n // columns + 1, n % columns + 1) if columns else (None, None)), value)
            for name, row in zip(names, values.tolist(), strict=True)
            for n, value in enumerate(row)
        )
        quantity, header = key.partition("_")[0], ("device", "element", "row", "column", key)
        return Chart(f"element-{quantity}", f"Per-element {quantity}", caption + marks, figure, header, rows)

    return [
        chart(
            "magnitude_db",
            magnitude_db,
            magnitude_db,
            ScalarMappable(_magnitude_scale(magnitude_db), "viridis"),
            f"Each device's cascaded gain through each element, {where}",
        ),
        chart(
            "phase_rad",
            phase_rad,
            np.degrees(phase_rad),
            ScalarMappable(Normalize(-180, 180), "twilight"),
            "The phase of the same gains. Only differences within one device's map have a meaning.",
        ),
    ]


def _magnitude_scale(magnitude_db: Floats) -> Normalize:
    peaks_db = [np.nanmax(row) for row in magnitude_db if np.isfinite(row).any()]
    if not peaks_db:
        return Normalize(-1, 0)
    lowest_db = max(np.nanmin(magnitude_db), min(peaks_db) - _DEPTH_DB)
    return Normalize(min(lowest_db, max(peaks_db) - 1), max(peaks_db))


def drift_chart(drift: DriftTrace, names: Sequence[str]) -> Chart:
    columns = 4 if max(map(len, names)) > 8 else 6
    figure = blank(2.6 + 0.19 * (len(names) // columns))
    axes = figure.subplots()
    for k, name in enumerate(names):
        measured = np.flatnonzero(np.isfinite(drift.phase_rad[:, k]))
        shown = measured[:: 1 + len(measured) * len(names) // _MOST_DRIFT_POINTS]
        style = {"color": colour(k), "linestyle": _DASHES[k // len(PALETTE) % len(_DASHES)], "linewidth": 1}
        axes.plot(drift.time_s[shown], np.degrees(drift.phase_rad[shown, k]), label=label(name), **style)
    style_axes(axes, "Time (s)", "Carrier phase (°)")
    legend_below(axes, columns)
    rows = (
        (name, time_s, phase_rad)
        for name, phases in zip(names, drift.phase_rad.T, strict=True)
        for time_s, phase_rad in zip(drift.time_s, phases, strict=True)
        if np.isfinite(phase_rad)
    )
    caption = "The carrier phase that the reference patterns showed, and that was removed before the fit."
    return Chart("drift", "Drift", caption, figure, ("device", "time_s", "phase_rad"), rows)


def holdout_chart(holdout: Holdout, names: Sequence[str], *, coherent: bool) -> Chart:
    predicted_db, measured_db = 2 * decibels(abs(holdout.predicted)), 2 * decibels(abs(holdout.measured))
    phase_error_rad = np.angle(holdout.measured * holdout.predicted.conj())
    rows = (
        (m + 1, names[k], predicted_db[m, k], measured_db[m, k], phase_error_rad[m, k] if coherent else None)
        for m, k in np.argwhere(np.isfinite(holdout.measured)).tolist()
    )
    return Chart(
        "unseen-patterns",
        "Predicted against measured on unseen patterns",
        "Channel gain under patterns that the fit did not use. Near a null, a small error is many dB.",
        agreement_figure(names, predicted_db, measured_db, "gain"),
        ("pattern", "device", "predicted_gain_db", "measured_gain_db", "phase_error_rad"),
        rows,
    )
