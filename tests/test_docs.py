import re

import pytest

from tests.support.docs import ROOT, blocks
from tocsin.domain.config.service import Config
from tocsin.domain.settings.streams import SettingsChange
from tocsin.runtime.config_file import load_config

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])


def test_the_notebook_example_runs():
    names = {}
    exec(blocks("mmpp.md", "python")[0], names)
    assert names["live"]["expected"] == pytest.approx(20, rel=0.1)


@pytest.mark.parametrize("page", ["gamma.md", "scann.md"])
def test_the_library_examples_run(page):
    names = {}
    exec(blocks(page, "python")[0], names)
    assert len(names) > 2


def test_the_yaml_examples_load(tmp_path):
    calendar, rules = blocks("configuration.md", "yaml")
    nested = "".join(f"      {line}\n" for line in calendar.splitlines())
    (tmp_path / "tocsin.yaml").write_text(rules + nested)
    [rule] = load_config(tmp_path / "tocsin.yaml").rules
    assert (rule.settings.interval, len(rule.settings.calendar.windows)) == ("5m", 2)


@pytest.mark.parametrize("key", Config.model_fields)
def test_every_config_key_is_documented(key):
    assert f"`{key}`" in (ROOT / "docs" / "configuration.md").read_text()


def test_every_setting_is_documented():
    text = (ROOT / "docs" / "configuration.md").read_text()
    assert [name for name in SettingsChange.model_fields if f"| `{name}` |" not in text] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^:)#]*)(?:#([^)]*))?\)", page.read_text()):
        target = (page.parent / file if file else page).read_text(errors="replace")
        headings = [
            re.sub(r"[^\w-]", "", each.lower().replace(" ", "-"))
            for each in re.findall(r"^#+ (.*)", target, re.M)
        ]
        assert not anchor or anchor in headings
