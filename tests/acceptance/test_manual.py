"""The manual's workflows are files that work, and its links lead somewhere."""

import re

import pytest

from tests.acceptance.command import REPOSITORY
from tests.acceptance.repositories.sample import Sample

PAGES = [REPOSITORY / "README.md", *sorted(REPOSITORY.glob("docs/*.md"))]
WORKFLOWS = {
    f"{page.stem}-{number}": text
    for page in PAGES
    for number, text in enumerate(re.findall(r"```yaml\n(.*?)```", page.read_text(), re.DOTALL), 1)
    if re.search(r"^tasks:", text, re.MULTILINE)
}
# They need a paid model, a download, a GPU or a Makefile of the reader's.
ONLY_CHECKED = {
    "README-1",
    "agents-1",
    "containers-1",
    "containers-2",
    "repositories-2",
    "workers-1",
}


@pytest.mark.parametrize("name", sorted(ONLY_CHECKED))
def test_an_example_is_valid(cli, name):
    cli("validate", cli.write(WORKFLOWS[name]))


@pytest.mark.parametrize("name", sorted(WORKFLOWS.keys() - ONLY_CHECKED))
def test_an_example_runs(cli, name):
    if "repository:" in WORKFLOWS[name]:
        Sample.create(cli.folder)
    assert cli.run(WORKFLOWS[name], "--input", "depth=full")["state"] == "completed"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_modules_that_the_architecture_page_names_exist():
    page = (REPOSITORY / "docs/architecture.md").read_text()
    named = re.findall(r"`(\w+/[\w/]+\.py)`", page)
    assert named
    assert [path for path in named if not (REPOSITORY / "orchestrate" / path).is_file()] == []
