import os
import signal
import sys

# Test workers already fill the cores, and BLAS threads only slow small matrices.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(optionalhook=True, wrapper=True)
def pytest_xdist_auto_num_workers():
    """Many tests wait for a deadline. One more worker than there are cores uses that time."""
    return (yield) + 1


@pytest.fixture(autouse=True, scope="session")
def _usual_signals():
    """A shell or a CI runner may start the tests with signals ignored or blocked.

    An ignored SIGHUP stays so, as `nohup` asks. `commands.spawn` restores it in the processes that it starts.
    """
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if sys.platform == "win32":
        import ctypes

        ctypes.WinDLL("kernel32").SetConsoleCtrlHandler(None, False)  # Ctrl-C is no longer ignored.
    else:
        signal.pthread_sigmask(signal.SIG_SETMASK, [])


@pytest.fixture(autouse=True, scope="session")
def _private_locks(tmp_path_factory):
    """Tests neither wait for a real job on this computer, nor leave lock files behind."""
    os.environ["IRSCTL_LOCK_DIR"] = str(tmp_path_factory.mktemp("locks"))
