"""``hero emulate``. Each subcommand is the click command of that name in its package's ``emulator`` module."""

import importlib

import click

from hero_core import hookimpl

_EMULATORS = {
    "line-in": ("line_in", "A monitor's analog ECG output."),
    "ad2": ("ad2", "An acquisition box on the network."),
    "philips-serial": ("rs232", "A Philips IntelliVue on its MIB/RS-232 port."),
    "ge-s5": ("rs232", "A GE monitor on its S/5 serial port."),
    "intellivue": ("intellivue", "A Philips IntelliVue on its LAN port."),
    "hl7": ("hl7_feed", "A gateway that sends HL7 vital signs and admissions."),
}


class _Emulators(click.Group):
    """Imports an emulator only when it is run."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_EMULATORS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _EMULATORS:
            return None
        module = importlib.import_module(f"hero_plugins.acquisition.{_EMULATORS[cmd_name][0]}.emulator")
        commands = (each for each in vars(module).values() if isinstance(each, click.Command))
        return next(command for command in commands if command.name == cmd_name)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, summary) for name, (_, summary) in _EMULATORS.items()])


@click.group(cls=_Emulators)
def emulate() -> None:
    """Stand in for a bedside monitor, to try a connection with no hardware.

    Each command plays FILE, or else a simulated infant, and prints the `hero run` command that connects to it.
    """


@hookimpl
def hero_commands() -> list[click.Command]:
    return [emulate]
