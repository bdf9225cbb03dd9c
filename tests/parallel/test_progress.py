import io
import sys
import time
from types import SimpleNamespace

import pytest

from pyomo_alp.parallel import Progress, progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def work(title="outer", total=2):
    with Progress(title, total) as bar:
        time.sleep(0.11)  # a bar is drawn ten times a second
        bar.advance()
        time.sleep(0.11)
        bar.status("gap 3%")


@pytest.fixture
def no_delay(monkeypatch):
    monkeypatch.setattr(progress, "DELAY", 0.01)


@pytest.mark.parametrize(("total", "count"), [(2, "1/2"), (None, "1 solve")])
def test_a_terminal_shows_the_count_and_the_status(no_delay, monkeypatch, total, count):
    monkeypatch.setattr(sys, "stderr", Terminal())
    work(total=total)
    assert count in sys.stderr.getvalue()
    assert "gap 3%" in sys.stderr.getvalue()


def test_a_notebook_shows_a_bar(no_delay, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=1)))
    work()
    assert "1/2" in capsys.readouterr().out


def test_a_pipe_shows_nothing(no_delay, capsys):
    work()
    assert capsys.readouterr() == ("", "")


def test_nested_work_shows_no_bar_of_its_own(no_delay, monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    with Progress("outer"):
        work("inner")
    assert "inner" not in sys.stderr.getvalue()


def test_short_work_shows_nothing(monkeypatch):
    monkeypatch.setattr(progress, "DELAY", 600)
    monkeypatch.setattr(sys, "stderr", Terminal())
    work()
    assert sys.stderr.getvalue() == ""


def test_a_bar_appears_during_a_long_first_step(no_delay, monkeypatch):
    monkeypatch.setattr(progress, "TICK", 0.01)
    monkeypatch.setattr(sys, "stderr", Terminal())
    with Progress("slow", 2):
        for _ in range(3000):
            if "0/2" in sys.stderr.getvalue():
                break
            time.sleep(0.01)
    assert "0/2" in sys.stderr.getvalue()
