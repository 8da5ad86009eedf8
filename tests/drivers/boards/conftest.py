import pytest
from boards_support import build_firmware


@pytest.fixture(scope="session")
def firmware(tmp_path_factory):
    """The reference firmware's host port, with warnings as errors and both sanitizers."""
    return build_firmware(tmp_path_factory.mktemp("firmware"))


@pytest.fixture(scope="session")
def old_firmware(tmp_path_factory):
    """The same with no trigger input, which is protocol version 1.0."""
    return build_firmware(tmp_path_factory.mktemp("firmware"), "TRIGGER_INPUT=0")
