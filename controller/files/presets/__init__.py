"""Commented bench and traffic files to start from. None has an address, so none can reach equipment."""

from importlib.resources import files
from pathlib import Path

from ....common.errors import InputError
from ....common.storage import claim_file, write_text

PRESETS = ("simulated", "rohde-schwarz", "keysight", "opensourceris", "vna", "usrp")
_TRAFFIC = {"usrp": "usrp-traffic.yaml"}  # for a bench that the usual traffic does not fit


def write_preset(name: str, folder: Path, *, force: bool = False) -> tuple[Path, Path]:
    """Write bench.yaml and traffic.yaml into `folder`, and return their paths."""
    if name not in PRESETS:
        raise InputError(f"There is no preset {name!r}. Choose from: {', '.join(PRESETS)}.")
    bench, traffic = Path(folder) / "bench.yaml", Path(folder) / "traffic.yaml"
    for path in (bench, traffic):
        claim_file(path, force=force)
    for path, source in ((bench, f"{name}.yaml"), (traffic, _TRAFFIC.get(name, "traffic.yaml"))):
        write_text(path, files(__name__).joinpath(source).read_text(encoding="utf-8"))
    return bench, traffic
