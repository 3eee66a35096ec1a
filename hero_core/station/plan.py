"""The ``[station]`` and ``[beds.ID]`` tables of a profile: which beds there are, and what feeds them."""

import attrs

from hero_core.assembly import Assembly
from hero_core.displays import StationDisplay
from hero_core.errors import ProfileError, suggest
from hero_core.options import build_options
from hero_core.profiles import Profile
from hero_core.sources import Bed, LiveSource

NO_SOURCE = "none"


@attrs.frozen
class StationOptions:
    """The ``[station]`` table."""

    beds: tuple[str, ...] = ()
    source: str = NO_SOURCE
    extra_sources: tuple[str, ...] = ()
    """Sources that serve every bed beside its own, such as a feed of admissions."""
    displays: tuple[str, ...] = ()
    restore_hours: float = attrs.field(default=24.0, validator=attrs.validators.ge(0))
    follow_transfers: bool = False
    """Whether a stay goes on from one with the same record number that ended within ``restore_hours``."""
    archive: bool = False
    retention_days: float | None = attrs.field(
        default=None, validator=attrs.validators.optional(attrs.validators.ge(2))
    )


@attrs.frozen
class Feed:
    """One running source and the beds that it serves. An ``extra`` one is not their source of signal."""

    source: LiveSource
    beds: list[Bed]
    extra: bool = False


@attrs.frozen
class StationPlan:
    options: StationOptions
    beds: list[Bed]
    feeds: list[Feed]
    displays: list[StationDisplay]


def plan_station(assembly: Assembly) -> StationPlan:
    """Build and check everything that the profile's station needs, without starting any of it."""
    profile = assembly.profile
    options = assembly.options(StationOptions, "station")
    if not options.beds:
        raise ProfileError(
            f"{profile.origin('station.beds')}: it has no beds, so it can analyse files but not monitor. "
            "Run solo, duet or another of `hero profiles`, or list beds in station.beds."
        )
    if len(set(options.beds)) < len(options.beds) or not all(bed and "." not in bed for bed in options.beds):
        raise ProfileError(
            f"{profile.origin('station.beds')}: station.beds needs distinct names with no dot in them."
        )
    _check_bed_tables(profile, options.beds)
    beds = station_beds(assembly)
    feeds: list[Feed] = []
    for bed in beds:
        if bed.source != NO_SOURCE:
            named_by = (
                f"beds.{bed.id}.source" if "source" in profile.table(f"beds.{bed.id}") else "station.source"
            )
            source = assembly.plugin(bed.source, LiveSource, named_by, f"beds.{bed.id}.{bed.source}")
            if shared := next((feed for feed in feeds if feed.source == source), None):
                shared.beds.append(bed)
            else:
                feeds.append(Feed(source, [bed]))
    for source in assembly.plugins(options.extra_sources, LiveSource, "station.extra_sources"):
        feeds.append(Feed(source, beds, extra=True))
    for feed in feeds:
        _check_feed(feed, profile.name)
    return StationPlan(
        options, beds, feeds, assembly.plugins(options.displays, StationDisplay, "station.displays")
    )


def station_beds(assembly: Assembly) -> list[Bed]:
    """The profile's beds, in order."""
    options = assembly.options(StationOptions, "station")
    beds = [_bed(assembly, bed_id, options.source) for bed_id in options.beds]
    taken: dict[object, Bed] = {}
    for bed in beds:
        if bed.place and (min(bed.place) < 1 or taken.setdefault((bed.screen, bed.place), bed) is not bed):
            key = f"beds.{bed.id}.place"
            raise ProfileError(
                f"{assembly.profile.origin(key)}: {key} must be a free column and row, counted from 1."
            )
    return beds


def _check_bed_tables(profile: Profile, beds: tuple[str, ...]) -> None:
    keys = list(profile.origins)
    for key in (f"beds.{bed}" for bed in profile.table("beds") if bed not in beds):
        # A table inherited from before the list of beds was replaced is a leftover, not a typing mistake.
        if key in keys and (
            keys.index(key) > keys.index("station.beds")
            or profile.origin(key) == profile.origin("station.beds")
        ):
            hint = suggest(key.removeprefix("beds."), beds)
            raise ProfileError(f"{profile.origin(key)}: [{key}] is not in station.beds. {hint}")


def _bed(assembly: Assembly, bed_id: str, source: str) -> Bed:
    where = f"beds.{bed_id}"
    table = assembly.profile.table(where)
    overrides = [key for key, value in table.items() if isinstance(value, dict)]
    for name in overrides:
        assembly.plugin(name, LiveSource, f"{where}.{name}", f"{where}.{name}")
    own = {key: value for key, value in table.items() if key not in overrides}
    return build_options(
        Bed, {"label": bed_id, "source": source, **own, "id": bed_id}, where, assembly.profile.origin
    )


def _check_feed(feed: Feed, profile_name: str) -> None:
    name, limit = feed.source.name, feed.source.max_beds
    if limit is not None and len(feed.beds) > limit:
        raise ProfileError(
            f"profile '{profile_name}': {len(feed.beds)} beds use '{name}' with the same options, and it serves "
            f"{limit} at most. Give each its own, in a table such as [beds.{feed.beds[-1].id}.{name}]."
        )
    try:
        feed.source.check_beds(feed.beds)
    except ProfileError as error:
        raise ProfileError(f"profile '{profile_name}': {name}: {error}") from error
