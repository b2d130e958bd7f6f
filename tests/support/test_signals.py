import signal

import pytest

from sigma_gnn.support.signals import signals_deferred

NUMBERS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


@pytest.fixture
def heard():
    """The signals that reached their handlers. SIGINT's raises, as Python's own does."""
    numbers = []

    def handle(number, frame):
        numbers.append(number)
        if number == signal.SIGINT:
            raise InterruptedError

    before = {number: signal.signal(number, handle) for number in NUMBERS}
    yield numbers
    for number, handler in before.items():
        signal.signal(number, handler)


def test_a_signal_waits_for_the_end_of_the_block(heard):
    with signals_deferred():
        signal.raise_signal(signal.SIGTERM)
        assert heard == []
    assert heard == [signal.SIGTERM]


def test_an_ignored_signal_hides_no_other(heard):
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    with signals_deferred():
        signal.raise_signal(signal.SIGHUP)
        signal.raise_signal(signal.SIGTERM)
    assert heard == [signal.SIGTERM]


def test_the_handlers_are_back_after_one_has_raised(heard):
    before = list(map(signal.getsignal, NUMBERS))
    with pytest.raises(InterruptedError), signals_deferred():
        signal.raise_signal(signal.SIGINT)
    assert list(map(signal.getsignal, NUMBERS)) == before
