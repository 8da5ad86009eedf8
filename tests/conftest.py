import os

# Test workers already fill the cores, and BLAS threads only slow small matrices.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _private_locks(tmp_path_factory):
    """Tests neither wait for a real job on this computer, nor leave lock files behind."""
    os.environ["IRSCTL_LOCK_DIR"] = str(tmp_path_factory.mktemp("locks"))
