"""The hooks. Each only registers classes: the objects do the work, and the profile sets their order.

A plugin module is named by an entry point in the group ``hero_monitor.plugins``, under the ``name`` of the
class it registers. A module that adds a subcommand is named, under the subcommand's name, in the group
``hero_monitor.commands``. Neither is imported until it is asked for.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pluggy

if TYPE_CHECKING:
    import click

    from hero_core.displays import ReportDisplay, StationDisplay
    from hero_core.sources import FileReader, LiveSource
    from hero_core.stages import BeatDetector, FeatureExtractor, ScoreModel

hookspec = pluggy.HookspecMarker("hero")
hookimpl = pluggy.HookimplMarker("hero")


@hookspec
def hero_sources() -> Sequence[type[FileReader | LiveSource]]:
    """Register file readers and live sources."""
    return ()


@hookspec
def hero_beat_detectors() -> Sequence[type[BeatDetector]]:
    """Register detectors, which turn ECG, heart rate or raw intervals into beats."""
    return ()


@hookspec
def hero_feature_extractors() -> Sequence[type[FeatureExtractor]]:
    """Register extractors, which compute values from each window."""
    return ()


@hookspec
def hero_score_models() -> Sequence[type[ScoreModel]]:
    """Register models, which give a score each hour."""
    return ()


@hookspec
def hero_displays() -> Sequence[type[ReportDisplay | StationDisplay]]:
    """Register displays of an analysed file or of a running station."""
    return ()


@hookspec
def hero_commands() -> Sequence[click.Command]:
    """Register subcommands of ``hero``."""
    return ()
