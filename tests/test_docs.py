"""The examples of the manual run, and its links and API reference are whole."""

import re
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import pytest
from matplotlib import pyplot

ROOT = Path(__file__).parent.parent
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/**/*.md"))]
PEERS = "statsforecast", "hierarchicalforecast"
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"\d+(?:[.,]\d+)*")


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", x.lower()).replace(" ", "-") for x in titles}


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.peers] * any(x in code for x in PEERS))
        for page in PAGES
        if (code := "".join(EXAMPLE.findall(page.read_text("utf-8"))).lower())
    ],
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    namespace = {"__name__": "__main__"}
    for code in EXAMPLE.findall(page.read_text("utf-8")):
        # CI runs once without the peers and once with them.
        if all(find_spec(name) or name not in code.lower() for name in PEERS):
            exec(compile(code, page.name, "exec"), namespace)
    pyplot.close("all")


@pytest.mark.parametrize(
    "page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix()
)
def test_links_lead_somewhere(page):
    text = EXAMPLE.sub("", page.read_text("utf-8"))
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), anchor


@pytest.mark.parametrize("module", ["", ".datasets", ".evaluation", ".study"])
def test_the_reference_covers_every_public_name(module):
    reference = (ROOT / "docs" / "reference.md").read_text("utf-8")
    assert f".. automodule:: sktime_mintit{module}\n" in reference
    package = import_module(f"sktime_mintit{module}")
    for name in package.__all__:
        assert ">>>" in getattr(package, name).__doc__


def test_the_readmes_figures_are_on_the_evidence_pages_that_it_links():
    section = (ROOT / "README.md").read_text("utf-8").split("## Figures")[1]
    claims = section.split("\n## ")[0].split("\n- ")[1:]
    assert claims
    for claim in claims:
        pages = re.findall(r"\]\((docs/evidence/[^)#]*)", claim)
        evidence = " ".join((ROOT / page).read_text("utf-8") for page in pages)
        assert pages, claim
        assert set(NUMBER.findall(claim)) <= set(NUMBER.findall(evidence)), claim
