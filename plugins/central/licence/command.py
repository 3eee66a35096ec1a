"""``hero licence``: for whoever issues a site's licence, and for checking one."""

from __future__ import annotations

import os
from datetime import date, datetime
from pathlib import Path

import click

import hero_core as core
from hero_core import hookimpl

FILE = click.Path(dir_okay=False, path_type=Path)
DAY = click.DateTime(["%Y-%m-%d"])


@click.group()
def licence() -> None:
    """Issue and check time-limited site licences.

    A station needs none unless its profile lists the `licence` display.
    """


@licence.command()
@click.argument("name", type=FILE)
def key(name: Path) -> None:
    """Make an issuer's keys: NAME.key, to keep secret, and NAME.pub, for the site's profile."""
    from hero_plugins.central.licence.file import new_key_pair

    private, public = Path(f"{name}.key"), Path(f"{name}.pub")
    private_pem, public_pem = new_key_pair()
    _write_new(private, private_pem, 0o600)
    try:
        _write_new(public, public_pem, 0o644)
    except core.InputError:
        private.unlink()
        raise
    click.echo(core.printable(f"Wrote {private}, which signs licences and must stay secret, and {public}."))


@licence.command()
@click.argument("file", type=FILE)
@click.option("--key", "private_key", type=FILE, required=True, help="The issuer's private key.")
@click.option("--site", required=True, help="Who it is for.")
@click.option("--first-day", type=DAY, help="By default it is in force at once.")
@click.option("--last-day", type=DAY, required=True, help="It is in force to the end of this day.")
def sign(file: Path, private_key: Path, site: str, first_day: datetime | None, last_day: datetime) -> None:
    """Write a signed licence to the new FILE."""
    from hero_plugins.central.licence import file as licences

    # The site's calendar may be a day behind the issuer's.
    first = first_day.date() if first_day else date.fromordinal(date.today().toordinal() - 1)
    terms = licences.Terms(core.one_line(site), first, last_day.date())
    if not terms.site:
        raise core.InputError("--site is empty. Name who the licence is for.")
    if terms.last_day < terms.first_day:
        raise core.InputError(f"--last-day is before the first day, {first}. Check both dates.")
    _write_new(file, licences.sign(terms, private_key).encode(), 0o644)
    click.echo(core.printable(f"Wrote {file}: {terms.site}, {terms.first_day} to {terms.last_day}."))


@licence.command()
@click.argument("file", type=FILE)
@click.option("--public-key", type=FILE, required=True, help="The issuer's public key.")
def show(file: Path, public_key: Path) -> None:
    """Check FILE's signature and show its terms. The exit status is 1 if it is not in force today."""
    from hero_plugins.central.licence.file import verify

    terms, today = verify(file, public_key), date.today()
    state = "expired" if today > terms.last_day else "not yet in force"
    if in_force := terms.first_day <= today <= terms.last_day:
        state = f"in force, {(terms.last_day - today).days} day(s) left after today"
    click.echo(f"Site       {terms.site}\nFirst day  {terms.first_day}\nLast day   {terms.last_day}")
    click.echo(f"State      correctly signed; {state}")
    if not in_force:
        raise SystemExit(1)


def _write_new(path: Path, content: bytes, mode: int) -> None:
    try:
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
            file.write(content)
    except OSError as error:
        raise core.InputError(f"{path}: cannot be written: {error.strerror}. Name a new file.") from error


@hookimpl
def hero_commands() -> list[click.Command]:
    return [licence]
