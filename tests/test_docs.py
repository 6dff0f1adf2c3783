"""The manual's snippets run, its commands parse, and its links lead somewhere."""

import re
import shlex
import tomllib
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest
from typer.main import get_command

import gpumc
from gpumc._cli import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def text_of(page):
    return page.read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text_of(page), re.MULTILINE | re.DOTALL)


def commands(page):
    lines = "".join(blocks(page, "(?:sh|bash)")).replace("\\\n", " ").splitlines()
    found = (
        re.search(r"(?:^| )gpumc ((?:run|dose|project|thickness|merge|report|doctor)\b.*)", x)
        for x in lines
    )
    return [shlex.split(match[1], comments=True) for match in found if match]


def pages_with(find, *arguments, slow=()):
    pages = [page for page in PAGES if find(page, *arguments)]
    assert pages
    cases = [pytest.param(x, marks=[pytest.mark.slow] * (x.stem in slow)) for x in pages]
    return pytest.mark.parametrize("page", cases, ids=lambda page: page.stem)


@pages_with(blocks, "python", slow=["shielding"])
def test_the_python_of_a_page_runs(page, tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    names = {}
    for number, block in enumerate(blocks(page, "python"), 1):
        exec(compile(block, f"{page.name}, block {number}", "exec"), names)
    plt.close("all")


@pages_with(blocks, "toml")
def test_a_problem_file_runs_and_a_part_of_one_has_known_keys(page):
    for tables in map(tomllib.loads, blocks(page, "toml")):
        if {"geometry", "sources", "tallies"} <= tables.keys():
            result = gpumc.run(gpumc.Problem(**tables), 1000, seed=1)
            assert any(tally.mean.any() for tally in result.values())
        assert tables.keys() <= set(gpumc.Problem.field_keys())
        for key, kind in ("geometry", gpumc.Geometry), ("bias", gpumc.Bias):
            assert tables.get(key, {}).keys() <= set(kind.field_keys())


@pages_with(commands)
def test_the_commands_of_a_page_parse(page):
    for name, *words in commands(page):
        words = [re.sub(r"\$.*", "1", word) for word in words]  # a shell's variable
        get_command(app).commands[name].make_context(name, words)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", text_of(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```", "", text_of(page), flags=re.DOTALL)
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_the_readme_lists_every_page_and_the_api_page_every_name():
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in text_of(PAGES[0])] == []
    api = text_of(ROOT / "docs/api.md")
    assert [name for name in gpumc.__all__ if not re.search(rf"`{name}\b", api)] == []
