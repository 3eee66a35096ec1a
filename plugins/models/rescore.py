"""``hero rescore``: recomputes a station's stored scores from its stored features."""

from __future__ import annotations

import time
from collections.abc import Iterator
from pathlib import Path

import click

import hero_core as core
from hero_core import data_dir_option, hookimpl, set_option


@click.command()
@click.option("--profile", metavar="NAME|PATH", help="By default the one that the station last ran.")
@set_option
@data_dir_option
def rescore(profile: str | None, settings: tuple[str, ...], data_dir: Path | None) -> None:
    """Recompute the stored scores after a change of coefficients. Stop the station first."""
    with core.Store(data_dir) as store:
        stored = store.profile()
        if data_dir and data_dir.is_file():
            raise core.StationError(
                f"{data_dir}: a backup is not changed. Copy it to FOLDER/station.sqlite first."
            )
    assembly = core.Assembly(core.load_profile(profile, settings) if profile else stored.changed(settings))
    _check_features(stored, assembly)
    hours = changed = 0
    with core.StoreWriter(store.path.parent) as writer:
        for stay in writer.stays():
            for model in assembly.models:
                for old, new in _rescored(writer, stay, model, list(assembly.tables)):
                    writer.add(stay.id, new)
                    hours, changed = hours + 1, changed + (old is None or old.value != new.value)
        options = {
            name: table for name, table in assembly.spelled_out().items() if name in assembly.names.models
        }
        pipeline = stored.table("pipeline")
        models = dict.fromkeys([*pipeline["models"], *assembly.names.models])
        options["pipeline"] = {**pipeline, "models": list(models)}
        writer.set_meta("profile", {"name": stored.name, "tables": {**stored.tables, **options}})
        used = ", ".join(filter(None, (model.describe().get("coefficients") for model in assembly.models)))
        writer.record(core.AuditEntry(time.time(), core.user_name(), "rescore", detail=used))
        if not writer.commit():
            raise core.StationError(f"{writer.path}: nothing was changed: {writer.failure}. Check the disk.")
    click.echo(core.printable(f"Recomputed {hours} scores ({used}); {changed} changed."))
    click.echo("Start the station with the same coefficients, or its new hours will use the old ones.")


def _check_features(stored: core.Profile, assembly: core.Assembly) -> None:
    # Without its models, whose coefficient files may be gone.
    tables = {
        name: table for name, table in stored.tables.items() if name not in stored.table("pipeline")["models"]
    }
    made = core.Assembly(core.Profile(stored.name, tables, {}).changed({"pipeline.models": []}))
    used = {name: made.built[name] for name in ("sets", *made.names.detectors, *made.names.features)}
    for name in ("sets", *assembly.names.detectors, *assembly.names.features):
        if used.get(name) != assembly.built[name]:
            raise core.ProfileError(
                f"the stored features were not made with these settings of '{name}', and only scores are "
                "recomputed. Change only a model's options, or `hero export` the stay and analyse its beats."
            )


def _rescored(
    store: core.Store, stay: core.Stay, model: core.ScoreModel, tables: list[str]
) -> Iterator[tuple[core.Score | None, core.Score]]:
    import attrs

    stored = store.scores(stay.id)
    old = {score.time_s: score for score in stored if score.model == model.name}
    withheld = {score.time_s for score in stored if score.details.get("withheld")}
    # Retention may have erased what the oldest hours were computed from; those keep their scores.
    erased_s = store.meta("erased_until_s")
    whole_from_s = erased_s + model.lookback_s if erased_s and (stay.first_data_s or 0) < erased_s else 0.0
    previous, last_valid_s, since_s = None, None, -float("inf")
    for hour_s in sorted({score.time_s for score in stored}):
        beats = store.beats(stay.id, since_s, hour_s)
        last_valid_s = float(beats.time_s[beats.valid][-1]) if beats.valid.any() else last_valid_s
        since_s = hour_s
        if hour_s < whole_from_s:
            previous = old.get(hour_s)
            continue
        rows = {table: store.rows(stay.id, hour_s - model.lookback_s, hour_s, table) for table in tables}
        context = core.ScoreContext(
            hour_s, rows, stay.first_data_s, last_valid_s, stay.patient, None, previous
        )
        previous = core.make_score(model, context, _refuse)
        if previous.value is None and (before := old.get(hour_s)) and before.reason:
            # What was wrong with the input is stored only as the end of the old reason.
            problem = before.reason.split(": ", 1)[-1]
            explained = core.make_score(model, attrs.evolve(context, input_problem=problem), _refuse)
            previous = explained if explained.reason == before.reason else previous
        # The hours before a transfer are the earlier stay's.
        if hour_s not in withheld and hour_s > (stay.follows_s or -float("inf")):
            yield old.get(hour_s), previous


def _refuse(fault: core.Fault) -> None:
    raise core.PluginError(f"the model '{fault.plugin}' failed ({fault.error!r}), so nothing was changed.")


@hookimpl
def hero_commands() -> list[click.Command]:
    return [rescore]
