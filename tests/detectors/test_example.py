"""The detector that CONTRIBUTING.md shows, through the engine."""

import re
from pathlib import Path

import numpy as np

from tests.support.shapes import DAY, EVENT_DAY, HOUR, daylight, the_alarm, watch
from tocsin_detectors import registry

PAGE = Path(__file__).parents[2] / "CONTRIBUTING.md"


def test_it_learns_a_day_and_finds_a_shift(tmp_path, monkeypatch):
    [source] = re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.S)
    assert len(source.splitlines()) <= 40
    (tmp_path / "example_detector.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(registry.DETECTORS, "cusum", "example_detector:Cusum")
    values = np.random.default_rng(0).normal(50 + 20 * daylight(EVENT_DAY + DAY), 2)
    values[EVENT_DAY : EVENT_DAY + 2 * HOUR] += 6
    line = watch("cusum", values)
    alarm = the_alarm(line, EVENT_DAY, HOUR, "up")
    assert re.fullmatch(r"[\d.]+ for [\d.]+ (min|h), usually 5[\d.]+", alarm.summary)
    assert line.learned == "daily cycle"
