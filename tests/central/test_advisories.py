import pytest

from hero_core import Assembly, Condition, StationError, StationOptions, bundled_profiles
from hero_plugins.central.advisories import Adviser, Advisories
from support.hospital import notices, unit_fixture  # noqa: F401
from support.station import wait_for
from support.terminal import INFANT_A, piloted

REACHED = "reached 2 at 02:00 on 01 Jan"


def shown(unit, bed="purple"):
    kinds = Condition.ADVISORY, Condition.ADVISORY_ACKNOWLEDGED
    return [message.text for message in unit.status(bed).messages if message.condition in kinds]


def onsets(unit, values, **options):
    """After each hour, the hour of the day at which the advisory began, or None."""
    adviser, found = Adviser(Advisories(**options), unit.user), []
    for value in values:
        unit.play(value)
        adviser.step()
        found.append(next((int(text.split(" at ")[1][:2]) for text in shown(unit)), None))
    return found


def advised(unit):
    unit.admit(INFANT_A).play(1.0, 2.5)
    adviser = Adviser(Advisories(), unit.user)
    adviser.step()
    assert unit.status().advisories == [REACHED]
    return adviser


def test_no_shipped_profile_advises_needs_a_licence_or_sends_scores_away():
    for name in bundled_profiles():
        displays = Assembly.load(name).options(StationOptions, "station").displays
        assert not {"advisories", "licence", "fhir-out", "hl7-out"} & set(displays)


def test_a_score_that_wavers_about_the_level_is_one_advisory(unit):
    values = [1.99, 2.0, 1.8, 2.2, 1.5, 1.4, 1.9, 2.1]
    assert onsets(unit(), values, on_rise=False) == [None, 2, 2, 2, 2, None, None, 8]


def test_a_rise_counts_from_the_lowest_of_24_hours(unit):
    values = [0.3, *[1.0] * 22, 2.2, 2.3, 2.5, 2.4, 2.9]
    assert onsets(unit(), values, on_level=False) == [*[None] * 24, 1, 1, None, None]


def test_a_step_from_new_coefficients_is_no_rise(unit):
    assert onsets(unit(), [0.3, (3.0, "refit"), (5.0, "refit")], on_level=False) == [None, None, 3]


def test_an_hour_with_no_score_shows_none_and_a_long_gap_starts_afresh(unit):
    values = [2.5, None, None, 2.5, None, None, None, 2.5]
    assert onsets(unit(), values, gap_hours=2) == [1, None, None, 1, None, None, None, 8]


def test_an_acknowledgement_is_audited_and_outlasts_a_restart_but_not_the_advisory(unit):
    advised(unit := unit())
    stay = unit.status().stay
    unit.user.acknowledge("purple", stay, REACHED)
    unit.restart()
    assert shown(unit) == []
    adviser = Adviser(Advisories(), unit.user)
    unit.play(2.6)
    adviser.step()
    assert shown(unit) == [f"Acknowledged: {REACHED}"]
    (entry,) = [entry for entry in unit.user.store.audit() if entry.action == "acknowledge"]
    assert (entry.actor, entry.bed, entry.stay, entry.detail) == ("nurse", "purple", stay, REACHED)
    unit.play(1.0, 2.0)
    adviser.step()
    with pytest.raises(StationError, match="advisory has changed"):
        unit.user.acknowledge("purple", stay, REACHED)
    assert shown(unit) == ["Advisory: reached 2 at 05:00 on 01 Jan"]


def test_it_follows_its_patient_and_never_stays_for_the_next(unit):
    adviser = advised(unit := unit())
    stay = unit.status().stay
    unit.user.acknowledge("purple", stay, REACHED)
    unit.discharge()
    assert shown(unit) == []
    with pytest.raises(StationError, match="patient has changed"):
        unit.user.advise("purple", stay, "late", REACHED)
    unit.user.restore("orange", unit.status("orange").stay, stay)
    adviser.step()
    assert (shown(unit), shown(unit, "orange")) == ([], [f"Acknowledged: {REACHED}"])


def test_it_is_hidden_while_the_score_is_withheld(unit):
    adviser = advised(unit := unit())
    assert shown(unit.admit(INFANT_A, "orange")) == []
    adviser.step()
    unit.user.discharge("orange", unit.status("orange").stay)
    adviser.step()
    assert unit.status().advisories == [REACHED]


def test_a_mistyped_model_is_reported(unit):
    unit = unit({"station.displays": ["advisories"], "advisories.model": "dictate"})
    wait_for(lambda: "Did you mean 'dictated'" in notices(unit))


@pytest.mark.parametrize("by_touch", [False, True])
@piloted
async def test_the_terminal_acknowledges_from_the_patient_view(unit, by_touch):
    advised(unit := unit())
    async with unit.screen() as user:
        await user.sees("! Advisory")
        await user.press("k", "enter")
        await user.sees(f"Advisory: {REACHED}", "Acknowledge ")
        assert unit.status().advisories == [REACHED]
        await (user.touch("Acknowledge ") if by_touch else user.press("k"))
        await user.sees(f"Acknowledged: {REACHED}")
        assert "Acknowledge " not in user.text
