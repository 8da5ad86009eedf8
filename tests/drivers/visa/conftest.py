import pytest

from irsctl.drivers.rig.clock import Deadline


@pytest.fixture
def no_patience(mocker):
    """Polls give up after one try, while each exchange keeps a timeout that a busy machine can meet."""
    mocker.patch("irsctl.drivers.visa.session.Deadline", return_value=Deadline(0))
