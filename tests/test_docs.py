"""The manual is held to the code: its links, commands, settings and the tests that it names."""

import functools
import re
from itertools import takewhile

import attrs
import click
import pytest

from hero_core import Bed, Registry, StationOptions
from hero_core.assembly import PipelineOptions, SetOptions
from hero_core.cli import hero
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")), *(ROOT / "plugins").rglob("manual.md")]
FENCED = re.compile(r"^ *```.*?\n(.*?)^ *```", re.MULTILINE | re.DOTALL)
OTHER_PROGRAMS_FLAGS = {"--blank", "--data"}
FILE_SUFFIXES = {"csv", "json", "key", "log", "py", "sqlite", "token", "toml", "url"}

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def prose(page):
    return FENCED.sub("", page.read_text(encoding="utf-8"))


def spans(page):
    return [" ".join(span.split()) for span in re.findall(r"`([^`]+)`", prose(page))]


def code(page):
    blocks = FENCED.findall(page.read_text(encoding="utf-8"))
    return [*spans(page), *(line for block in blocks for line in block.splitlines())]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@functools.cache
def subcommands(command):
    if not isinstance(command, click.Group):
        return {}
    context = click.Context(command)
    return {name: command.get_command(context, name) for name in command.list_commands(context)}


def flags(command):
    return {"--help", *(flag for each in command.params for flag in (*each.opts, *each.secondary_opts))}


def all_flags(command):
    return flags(command).union(*map(all_flags, subcommands(command).values()))


def flags_in(text):
    return set(re.findall(r"(?<![\w-])--[a-z][\w-]*", text))


@every_page
def test_every_relative_link_leads_to_a_file_and_a_heading(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page)):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_links_to_every_page():
    readme = prose(ROOT / "README.md")
    pages = [page.relative_to(ROOT) for page in PAGES if page.is_relative_to(ROOT / "docs")]
    assert [page for page in pages if f"]({page}" not in readme] == []


@every_page
def test_every_command_shown_exists_and_takes_its_flags(page):
    bare = [f"hero {span}" for span in spans(page) if " --" in span and span.split()[0] in subcommands(hero)]
    for text in (*code(page), *bare):
        for line in re.findall(r"(?:^|\$ |\$\(|&& |bin/)hero ([^#&>)]*)", text):
            command = hero
            for word in takewhile(re.compile(r"[a-z][\w-]*").fullmatch, line.split()):
                if choices := subcommands(command):
                    assert word in choices, text
                    command = choices[word]
            assert flags_in(line) <= flags(command), text


def test_every_flag_named_alone_belongs_to_some_command():
    named = {flag for page in PAGES for span in spans(page) if span[:2] == "--" for flag in flags_in(span)}
    assert named - all_flags(hero) - OTHER_PROGRAMS_FLAGS == set()


def test_every_setting_shown_is_an_option():
    registry = Registry()
    tables = {name: registry.plugin(name) for name in registry.plugin_names()}
    tables |= {"station": StationOptions, "pipeline": PipelineOptions, "sets": SetOptions, "beds": Bed}
    setting = re.compile(r"(?:^|--set '?)([a-z][\w-]*)\.(?:\w+\.)?([a-z]\w*)(?: ?=|$)")
    shown = {found for page in PAGES for text in code(page) for found in setting.findall(text)}
    known = {(table, field.alias) for table, cls in tables.items() for field in attrs.fields(cls)}
    assert ("station", "archive") in shown
    assert {
        (table, key) for table, key in shown - known if table in tables and key not in FILE_SUFFIXES
    } == set()


def test_every_guard_against_a_hazard_names_a_test_that_exists():
    rows = re.findall(r"^\| (?!Guard).* \| (.*) \| (.*) \|$", prose(ROOT / "docs/hazards.md"), re.MULTILINE)
    assert rows
    for file, test in rows:
        assert f"def {test.strip('`')}(" in (ROOT / "tests" / file.strip("`")).read_text(encoding="utf-8"), (
            test
        )
