"""The two kinds of display: of an analysed file, and of a running station."""

from __future__ import annotations

from abc import ABC, abstractmethod
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

from hero_core.stages import Plugin

if TYPE_CHECKING:
    from hero_core.analysis import Analysis
    from hero_core.station.client import StationClient


class ReportDisplay(Plugin, ABC):
    @abstractmethod
    def show(self, analysis: Analysis, target: Path | None) -> None:
        """Print the analysis, or write it to the file or folder ``target``."""


class StationDisplay(Plugin, ABC):
    """Reads a station's store and live feed, and sends it commands, all through a `StationClient`."""

    needs_terminal: ClassVar[bool] = True
    """If false, the station runs it in a thread of its own, headless too, and restarts it if it raises."""
    sends_data_away: ClassVar[bool] = False
    """If true, it is left out of demos and replays, whose data must reach no other system."""

    @abstractmethod
    def run(self, station: StationClient) -> None:
        """Show the station until the user leaves or ``station.closed`` is set."""
