"""Run studies into a folder: `NAME.png` and `NAME.csv`, with what they were made from under `records/`."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from ...common.errors import InputError
from ...common.provenance import timestamp, versions
from ...common.storage import claim_file, ensure_folder, write_text, writing
from ..plotting import save_figure
from .figure import draw_figure
from .journal import Journal
from .study import Study, software
from .summary import draws_table, means_table, summarise
from .workers import Runner

RECORD_VERSION = 1


@dataclass(frozen=True)
class Outcome:
    name: str
    png: str
    csv: str
    draws: int
    solved: int
    reused: int
    infeasible: int


def _results(folder: Path, study: Study) -> tuple[Path, Path]:
    return folder / f"{study.name}.png", folder / f"{study.name}.csv"


def _record(folder: Path, study: Study, suffix: str) -> Path:
    return folder / "records" / f"{study.name}{suffix}"


@contextmanager
def claiming(folder: Path, studies: Sequence[Study], *, force: bool) -> Iterator[None]:
    """Hold `folder` for these studies, having made sure that they will replace no other study's results."""
    names = [study.name.casefold() for study in studies]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(
            f"Two study files are called {twice[0]}, so their results would collide. Rename one."
        )
    ensure_folder(folder / "records")
    lock = FileLock(folder / "records" / ".lock", timeout=0)
    with writing(folder):
        try:
            lock.acquire()
        except Timeout:
            raise InputError(
                f"{folder} is in use by a running study. Wait, or choose another --out."
            ) from None
    try:
        for study in studies:
            for path in _results(folder, study):
                if (
                    path.exists()
                    and not force
                    and _made_by(_record(folder, study, ".json")) != study.fingerprint
                ):
                    raise InputError(
                        f"{path} is not from this study: the study file or the software has changed, or its "
                        "record is lost. Choose another --out, or add --force to replace it (solves that "
                        "still hold are reused)."
                    )
                claim_file(path, force=True)
        yield
    finally:
        lock.release()


def _made_by(record: Path) -> object:
    try:
        return json.loads(record.read_bytes())["fingerprint"]
    except (OSError, ValueError, KeyError, TypeError):
        return None


def run_study(study: Study, folder: Path, runner: Runner, on_progress: Callable[[int, int], None]) -> Outcome:
    """Solve what the folder's journal lacks, then write the figure and its tables. Call within `claiming`."""
    journal = Journal(_record(folder, study, ".jsonl"))
    keys = [job.key for job in study.jobs()]
    missing = {key: job for key, job in zip(keys, study.jobs(), strict=True) if key not in journal.results}
    reused = len(keys) - len(missing)
    on_progress(reused, len(keys))
    for done, (job, result) in enumerate(runner(missing.values()), reused + 1):
        journal.add(job.key, result)
        on_progress(done, len(keys))

    summary = summarise(study, [journal.results[key] for key in keys])
    figure, (png, table) = draw_figure(summary), _results(folder, study)
    # The old results go before their record does, so that no stop in between can leave the two mismatched.
    with writing(folder):
        png.unlink(missing_ok=True)
        table.unlink(missing_ok=True)
    record = {
        "version": RECORD_VERSION,
        "fingerprint": study.fingerprint,
        "finished": timestamp(),
        "software": versions() | software(),
    }
    # An absent limit is infinite, which JSON can only give as null.
    resolved = json.loads(json.dumps(asdict(study)), parse_constant=lambda _: None)
    write_text(_record(folder, study, ".json"), json.dumps(record | {"study": resolved}, indent=1) + "\n")
    write_text(_record(folder, study, ".draws.csv"), draws_table(summary))
    write_text(table, means_table(summary))
    save_figure(figure, png)
    return Outcome(study.name, str(png), str(table), study.draws, len(missing), reused, summary.infeasible)
