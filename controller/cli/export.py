"""`irsctl export`: a CSI file in the other format."""

from pathlib import Path
from typing import Annotated

import typer

from ...common.errors import InputError
from .terminal.common import CsiOption, ForceOption, JsonOption, print_json


def export(
    csi_path: CsiOption,
    out: Annotated[Path, typer.Option("--out", help="The file to write: .mat for MATLAB, or .npz.")],
    keys: Annotated[
        str | None,
        typer.Option(
            "--keys",
            metavar="NAMES",
            help="Other names for the direct path and the two hops, as 'Hd,conj(Hr),G'.",
        ),
    ] = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Write a CSI file as MATLAB .mat, or as .npz. Nothing is lost either way."""
    from ...calibration.files.csi_file import load_csi, save_csi
    from ...common.storage import claim_file

    if out.suffix.lower() not in (".mat", ".npz"):
        raise InputError(f"--out {out}: the suffix chooses the format. End the name with .mat or .npz.")
    csi = load_csi(csi_path, keys)
    claim_file(out, force=force)
    save_csi(csi, out)
    devices, elements = csi.cascaded.shape
    if as_json:
        print_json({"out": str(out)})
    else:
        print(f"Wrote {out}: direct ({devices} x 1), cascaded ({devices} x {elements}) and noise_w.")
