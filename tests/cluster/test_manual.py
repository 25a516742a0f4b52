"""The manual's links, and what the rest of the tree says of its pages, lead somewhere."""
import re

from harness import ROOT

PAGES = [ROOT / "README.md", ROOT / "client/examples/README.md", *sorted(ROOT.glob("docs/*.md"))]
SOURCES = [".ci", ".cmake", "cacheserver", "client", "common", "deploy", "master", "proto", "tests"]


def prose(page):
    return re.sub(r"^ *```.*?^ *```", "", page.read_text(), flags=re.DOTALL | re.MULTILINE)


def anchors(page):
    """As GitHub makes them from the headings."""
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")
            for heading in re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE)}


def resolves(target, anchor):
    return target.exists() and (not anchor or anchor in anchors(target))


def test_every_relative_link_resolves():
    links = [(page, path, anchor) for page in PAGES
             for path, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", prose(page))]
    assert links
    assert [f"{page.name}: {path}#{anchor}" for page, path, anchor in links
            if not resolves(page.parent / path if path else page, anchor)] == []


def test_every_page_that_the_tree_names_exists():
    files = [file for folder in SOURCES for file in (ROOT / folder).rglob("*")
             if not {"node_modules", "__pycache__"} & set(file.relative_to(ROOT).parts)
             and file.is_file()]
    named = [(file, path, anchor) for file in files for path, anchor in re.findall(
        r"\b(docs/[\w/-]+\.\w+)#?([\w-]*)", file.read_text(errors="replace"))]
    assert named
    assert [f"{file.relative_to(ROOT)}: {path}#{anchor}" for file, path, anchor in named
            if not resolves(ROOT / path, anchor)] == []
