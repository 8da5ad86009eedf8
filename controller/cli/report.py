"""`irsctl report`."""

from pathlib import Path
from typing import Annotated

import typer

from .terminal.common import JsonOption, print_json


def report(
    path: Annotated[Path, typer.Argument(help="A run folder, a CSI file, or a folder that holds one.")],
    figures: Annotated[
        bool, typer.Option("--figures", help="Also save each figure as PDF, and its numbers as CSV.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Write a run or a calibration up as one offline HTML page."""
    from ..reports.outputs import figures_folder
    from ..reports.page import write_report

    page = write_report(path, figures=figures)
    folder = str(figures_folder(page)) if figures else None
    if as_json:
        print_json({"report": str(page), "figures": folder})
        return
    print(f"Report: {page}")
    if folder:
        print(f"Figures: {folder}")
