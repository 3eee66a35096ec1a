"""``hero new-plugin``: writes an installable package with a feature, a test and a profile."""

import re
import shlex
import string
import sys
from pathlib import Path

import click

import hero_core as core
from hero_core import hookimpl

TEMPLATES = Path(__file__).with_name("template")


@click.command("new-plugin")
@click.argument("name")
def new_plugin(name: str) -> None:
    """Write a plugin package, ready to install and edit, to the new folder NAME."""
    if not re.fullmatch(r"[a-z][a-z0-9]*([-_][a-z0-9]+)*", name):
        raise core.InputError(
            f"'{name}' cannot name a plugin. Use lower-case words and hyphens, like rr-range."
        )
    if name in (*core.CORE_TABLES, "extends", *core.Registry().plugin_names()):
        raise core.InputError(f"the name '{name}' is taken. Choose another; `hero plugins` lists them.")
    word = name.replace("-", "_")
    words = {
        "name": name,
        "word": word,
        # The suffix keeps the module apart from hero_core, and the class from the names that it imports.
        "module": f"hero_{word}_plugin",
        "Class": word.title().replace("_", "") + "Feature",
    }
    files = {
        "pyproject.toml": "pyproject",
        f"{words['module']}.py": "module",
        f"test_{word}.py": "test",
        "profile.toml": "profile",
    }
    try:
        Path(name).mkdir()
        for file, template in files.items():
            text = string.Template((TEMPLATES / f"{template}.tmpl").read_text(encoding="utf-8"))
            Path(name, file).write_text(text.substitute(words), encoding="utf-8")
    except OSError as error:
        raise core.InputError(
            f"{name}: cannot be made: {error.strerror}. Choose another name or folder."
        ) from error
    python = shlex.quote(sys.executable)
    click.echo(
        f"Wrote {name}/. Its feature is in {words['module']}.py. Install it, test it and see it:\n\n"
        f"  {python} -m pip install pytest --editable ./{name}\n"
        f"  {python} -m pytest {name}\n"
        f"  {python} -m hero_core demo {name}/profile.toml"
    )


@hookimpl
def hero_commands() -> list[click.Command]:
    return [new_plugin]
