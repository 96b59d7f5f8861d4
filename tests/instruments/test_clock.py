import sys
import time

import pytest

from instruments.clock import RealClock


@pytest.mark.parametrize("step_s", [3600, -3600])
def test_setting_the_date_neither_shortens_a_wait_nor_is_taken_for_sleep(monkeypatch, step_s):
    clock, calendar, began_s = RealClock(), time.time, time.monotonic()
    clock.pulse.long_pause_s = 600
    monkeypatch.setattr(time, "time", lambda: calendar() + step_s)
    clock.sleep(0.05)
    assert 0.03 < clock.now() <= time.monotonic() - began_s + 1
    assert clock.pulse.long_pauses == 0


@pytest.mark.skipif(sys.platform != "linux", reason="imitates the clocks of Linux")
def test_the_clock_counts_a_sleep_that_the_monotonic_clock_misses(monkeypatch):
    clock, read = RealClock(), time.clock_gettime
    clock.pulse.long_pause_s = 600
    monkeypatch.setattr(
        time, "clock_gettime", lambda which: read(which) + 3600 * (which != time.CLOCK_MONOTONIC)
    )
    clock.check_stop()
    assert (clock.now() > 3599, clock.pulse.long_pauses) == (True, 1)
