import pytest

from policies.support import progress


@pytest.mark.parametrize(("patience", "inside", "shown"), [(0, 0, 1), (60, 0, 0), (0, 1, 0)])
def test_only_slow_work_on_its_own_gets_a_bar(monkeypatch, capsys, patience, inside, shown):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress, "_SHOW_AFTER", patience)

    def work():
        with progress.slow_progress("optimum") as show:
            show(0.5)

    if inside:
        with progress.progress_bar("episodes", 1, shown=False):
            work()
    else:
        work()
    assert ("optimum" in capsys.readouterr().err) == shown
