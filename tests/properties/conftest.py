import signal

import pytest

# Seconds of this process's own work, so a busy machine does not count. The tests need about one.
_HANG = 60


@pytest.fixture
def watchdog():
    """Fail a test that hangs, even inside a regular expression."""
    if not hasattr(signal, "setitimer"):  # Windows
        yield
        return
    before = signal.signal(signal.SIGVTALRM, lambda *_: pytest.fail("the reader hangs"))
    signal.setitimer(signal.ITIMER_VIRTUAL, _HANG, _HANG)
    yield
    signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    signal.signal(signal.SIGVTALRM, before)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A folder that the examples of a test share, unlike `tmp_path`, which hypothesis refuses."""
    return tmp_path_factory.mktemp("examples")
