import tomllib

import pytest

from hero_core import Assembly, ProfileError, bundled_profiles, load_profile, plan_station
from support import hero, refusal


def write(folder, text, name="mine.toml"):
    (folder / name).write_text(text)
    return folder / name


def test_a_child_changes_only_what_it_names_and_set_has_the_last_word(tmp_path):
    write(tmp_path, 'extends = "neonatal"\n[sampen]\nm = 2\nr = 0.3\n', "parent.toml")
    child = write(tmp_path, 'extends = "parent.toml"\n[sampen]\nr = 0.4\n[sets]\nbeats = 100')
    assembly = Assembly.load(child, ["sets.beats=200"])
    assert (assembly.built["sampen"].m, assembly.built["sampen"].r) == (2, 0.4)
    assert assembly.tables["sets"].window.beats == 200
    assert assembly.names.models == Assembly.load().names.models


def test_three_dots_stand_for_the_inherited_list():
    inherited = load_profile().table("pipeline")["features"]
    for setting in ('pipeline.features=["...", "mine"]', "pipeline.features=[...,mine]"):
        assert load_profile("neonatal", [setting]).table("pipeline")["features"] == [*inherited, "mine"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_a_profile_reads_alike_however_it_was_saved(tmp_path, encoding, line_end):
    text = line_end.join(['description = "Réanimation"', 'extends = "neonatal"', "[sampen]", "r = 0.25", ""])
    (tmp_path / "p.toml").write_bytes(text.encode(encoding))
    profile = load_profile(tmp_path / "p.toml")
    assert (profile.description, profile.table("sampen")) == ("Réanimation", {"r": 0.25})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[sampen]\nrr = 0.2", "Did you mean 'r'"),
        ("[sampem]\nr = 0.2", "Did you mean 'sampen'"),
        ('[sampen]\nm = "three"', "sampen.m must be a whole number"),
        ("[sampen]\nr = nan", "sampen.r must be a number"),
        ("[sets]\nbeats = 1", "'beats' must be >= 2"),
        ("sampen = 3", "must be a table"),
        ('[pipeline]\nfeatures = ["moments", "asymmetry"]', "'hero' needs sampen"),
        ('[pipeline]\nfeatures = ["...", "qrs"]', "'qrs' is a beat detector"),
        ('[pipeline]\nmodels = ["herro"]', "no plugin named 'herro'"),
        ('[pipeline]\ndetectors = ["qrs"]', "nothing validates"),
        ("[pipeline\n", "not valid TOML"),
    ],
)
def test_a_bad_profile_is_refused_naming_the_file_and_the_cause(tmp_path, text, cause):
    message = refusal("profiles", "check", write(tmp_path, f'extends = "neonatal"\n{text}'))
    assert cause in message
    assert "mine.toml" in message


def test_a_fault_is_blamed_on_the_file_or_flag_that_set_it(tmp_path):
    write(tmp_path, 'extends = "neonatal"\n[sampen]\nm = 1.5', "parent.toml")
    with pytest.raises(ProfileError, match=r"parent\.toml: sampen\.m"):
        Assembly.load(write(tmp_path, 'extends = "parent.toml"\n[sampen]\nr = 0.3'))
    with pytest.raises(ProfileError, match=r"--set sampen\.q: "):
        Assembly.load("neonatal", ["sampen.q=1"])


def test_loops_and_missing_profiles_are_named(tmp_path):
    with pytest.raises(ProfileError, match="leads back"):
        load_profile(write(tmp_path, 'extends = "mine.toml"'))
    with pytest.raises(ProfileError, match="Did you mean 'duet'"):
        load_profile("duett")
    with pytest.raises(ProfileError, match="no profile file"):
        load_profile(tmp_path / "absent.toml")
    with pytest.raises(ProfileError, match=r"table\.key=value"):
        load_profile("duet", ["nonsense"])


@pytest.mark.parametrize("name", bundled_profiles())
def test_a_copy_of_each_bundled_profile_is_complete_and_comes_to_the_same(tmp_path, name):
    assert hero("profiles", "copy", name, tmp_path / "copy.toml").returncode == 0
    text = (tmp_path / "copy.toml").read_text()
    assert tomllib.loads(text)["sets"]["beats"] == 4096
    assert tomllib.loads(hero("profiles", "show", tmp_path / "copy.toml").stdout) == tomllib.loads(text)


def test_copy_never_overwrites(tmp_path):
    existing = write(tmp_path, "precious")
    assert "exists" in refusal("profiles", "copy", "neonatal", existing)
    assert existing.read_text() == "precious"


def test_beds_share_a_source_unless_their_options_differ():
    shared = {"station.source": "simulator", "station.displays": []}
    assert [len(feed.beds) for feed in plan_station(Assembly.load("duet", shared)).feeds] == [2]
    feeds = plan_station(Assembly.load("duet", {**shared, "beds.orange.simulator.seed": 9})).feeds
    assert [feed.source.seed for feed in feeds] == [0, 9]


def test_a_mistyped_bed_is_refused_but_an_inherited_one_is_let_be():
    quiet = {"station.source": "none", "station.displays": []}
    with pytest.raises(ProfileError, match="Did you mean 'orange'"):
        plan_station(Assembly.load("duet", {**quiet, "beds.ornage.label": "Cot 2"}))
    assert [bed.id for bed in plan_station(Assembly.load("duet", {**quiet, "station.beds": ["a"]})).beds] == [
        "a"
    ]
    assert "no beds" in refusal("run", "neonatal")
