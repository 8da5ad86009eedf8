"""`irsctl study`: sweeps over random channels, drawn as figures."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from ...common.storage import atomic, claim_file
from .terminal.common import ForceOption, JsonOption, print_json, print_table, progress


def study(
    sources: Annotated[
        list[str],
        typer.Argument(
            metavar="paper | FILE.yaml...", help="`paper` for Figures 5a to 8b, or your study files."
        ),
    ],
    out: Annotated[
        Path, typer.Option("--out", metavar="DIR", help="The folder for the results. Use it again to resume.")
    ],
    draws: Annotated[
        int | None, typer.Option("--draws", min=1, metavar="N", help="Channel draws, in place of the file's.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option("--workers", min=1, metavar="N", help="Processes. Without it, one per core.")
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address."),
    ] = None,
    copy: Annotated[
        bool,
        typer.Option("--copy", help="Only copy the study files into the folder, to edit. Solves nothing."),
    ] = False,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Redraw the paper's figures, or sweep your own parameters, on simulated channels."""
    from ..studies.run import claiming, run_study
    from ..studies.study_file import PAPER_FILES, load_study
    from ..studies.workers import open_runner

    paths = [path for source in sources for path in (PAPER_FILES if source == "paper" else [Path(source)])]
    studies = [load_study(path, draws) for path in paths]
    if copy:
        _copy(paths, out, force=force, as_json=as_json)
        return
    outcomes = []
    with open_runner(workers, scheduler) as runner, claiming(out, studies, force=force):
        for number, each in enumerate(studies, 1):
            with progress(f"{each.name} (study {number} of {len(studies)}), solves") as update:
                outcomes.append(run_study(each, out, runner, update))
    if as_json:
        print_json({"studies": [asdict(outcome) for outcome in outcomes]})
        return
    print_table(
        "Figures, each with a CSV beside it",
        ["Figure", "Draws", "Solved", "Reused", "Infeasible"],
        [[each.png, *map(str, (each.draws, each.solved, each.reused, each.infeasible))] for each in outcomes],
    )


def _copy(paths: Sequence[Path], out: Path, *, force: bool, as_json: bool) -> None:
    copies = [out / path.name for path in paths]
    for copy in copies:
        claim_file(copy, force=force)
    for path, copy in zip(paths, copies, strict=True):
        content = path.read_bytes()
        with atomic(copy) as stream:
            stream.write(content)
    if as_json:
        print_json({"files": [str(copy) for copy in copies]})
    else:
        print("\n".join(f"Wrote {copy}" for copy in copies))
