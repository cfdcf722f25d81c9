"""What a log shows of long work."""

import time

from dewitt.flows.run import progress
from dewitt.transforms.threads import COMPILING


def test_a_long_step_says_when_it_is_compiling(monkeypatch, capsys):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0.01)
    shown = ""
    with progress.showing("Valuing", 2):
        COMPILING.set()
        for _ in range(1000):
            time.sleep(0.01)
            if "compiling" in (shown := shown + capsys.readouterr().err):
                break
        COMPILING.clear()
    assert "Valuing: 0 of 2 parts (compiling, which is done once)" in shown
