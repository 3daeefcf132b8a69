import io

import pytest

import openpoint as op
from openpoint.model.progress import QUIET_VARIABLE, tracked


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "quiet", "shown"),
    [(Terminal, "", True), (Terminal, "1", False), (io.StringIO, "", False)],
)
def test_progress_shows_only_to_someone_watching(feeder, monkeypatch, stream, quiet, shown):
    monkeypatch.setattr("sys.stderr", output := stream())
    monkeypatch.setattr("openpoint.model.progress._DELAY_S", 0)
    monkeypatch.setenv(QUIET_VARIABLE, quiet)
    op.reconfigure(feeder)
    assert ("Searching" in output.getvalue()) == bool(output.getvalue()) == shown


def test_only_the_outermost_task_shows_and_an_interrupt_ends_it(monkeypatch):
    monkeypatch.setattr("sys.stderr", output := Terminal())
    monkeypatch.setattr("openpoint.model.progress._DELAY_S", 0)
    with pytest.raises(KeyboardInterrupt):
        for _ in tracked(range(3), "outer"):
            for _ in tracked(range(3), "inner"):
                raise KeyboardInterrupt
    list(tracked(range(3), "later"))
    assert [task in output.getvalue() for task in ("outer", "inner", "later")] == [
        True,
        False,
        True,
    ]
