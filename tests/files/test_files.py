"""Network and result files: round trips, text as people save it, faults, limits and safe writing."""

import inspect
import json
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from pydantic import BaseModel

from hetbeam import InputError, Network, Result, load, load_result, save, save_result
from hetbeam.files.documents import read_document, validate
from hetbeam.files.results import check_result_path, result_to_dict
from hetbeam.files.writing import atomic_path, check_output, csv_text
from hetbeam.network.array_layout import Layout
from hetbeam.network.result import Step

SAMPLES = Path(__file__).parents[1] / "samples"
TEXT = {suffix: (SAMPLES / f"network-1{suffix}").read_text("utf-8") for suffix in (".json", ".yaml")}
TRAPS = [
    "1",
    "no",
    "1e3",
    "1.10",
    "007",
    "null",
    "~",
    "TRUE",
    "tRue",
    "=1+1",
    "$x_$",
    "[red]",
    "a b/c",
    "<<",
    "東京",
]

seeded = settings(derandomize=True, deadline=None, max_examples=40)
names = st.sampled_from(TRAPS) | st.text(st.characters(exclude_categories=["Cc", "Cs"]), min_size=1).filter(
    str.strip
)
finite = st.complex_numbers(allow_nan=False, allow_infinity=False)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("files")


def write(path, text, encoding="utf-8"):
    path.write_bytes(text.encode(encoding))
    return path


def assert_same(a, b):
    for field in inspect.signature(Network).parameters:
        np.testing.assert_equal(getattr(a, field), getattr(b, field), err_msg=field)


@st.composite
def networks(draw):
    stations, users = (draw(st.lists(names, min_size=1, max_size=3, unique=True)) for _ in range(2))
    antennas = draw(arrays(int, len(stations), elements=st.integers(1, 2)))
    cells = draw(st.none() | names)
    return Network(
        draw(arrays(complex, (int(antennas.sum()), len(users)), elements=finite)),
        antennas=antennas,
        sinr_db=draw(arrays(float, len(users), elements=st.floats(-100, 100))),
        noise_dbm=draw(st.floats(-200, 50)),
        max_power_w=draw(st.floats(0, 1e20)),
        active_w=draw(st.floats(0, 1e3)),
        error_radius=draw(st.floats(0, 1)),
        station_names=stations,
        user_names=users,
        station_cells=cells and [cells] * len(stations),
        user_cells=cells and [cells] * len(users),
    )


@seeded
@given(networks(), st.sampled_from([".json", ".yaml"]))
def test_networks_and_results_round_trip(folder, network, suffix):
    path = folder / f"trip{suffix}"
    save(network, path)
    assert_same(load(path), network)
    active = list(network.station_names)
    result = Result("feasible", "tree", {"master": "1"}, bound=-np.inf, active=active, beams=network.channel)
    result.sinr_db = np.append(network.sinr_db[1:], -np.inf)
    result.history = [Step(1, 0.5, None, 2.0, active, {"coefficients": dict.fromkeys(active, 1e-7)})]
    save_result(result, path)
    back = load_result(path)
    assert result_to_dict(back) == json.loads(json.dumps(result_to_dict(result), allow_nan=False))
    assert np.array_equal(back.sinr_db, result.sinr_db)
    assert back.history == result.history


@pytest.mark.parametrize("suffix", TEXT)
def test_stored_networks_open_whole(suffix):
    expected = Network(
        [[1e-7 + 4e-8j, 2e-9 - 1e-9j], [-3.1e-8 + 9.9e-8j, 3e-9j], [4e-9, 2.5e-7 - 6e-8j]],
        antennas=[2, 1],
        sinr_db=[3, 0],
        noise_dbm=[-120, -118],
        max_power_w=[20, 0.5],
        active_w=[6.8, 3],
        sleep_w=[4.3, 0],
        efficiency=[0.25, 1],
        error_radius=[1e-9, 0],
        transmission="noncoherent",
        station_names=["Café", "=1+1"],
        user_names=["007", "no"],
        station_cells=["east", "west"],
        user_cells=["east", "west"],
        station_positions_m=[[0, 0], [np.nan, np.nan]],
        user_positions_m=[[120.5, -40], [np.nan, np.nan]],
        layout=Layout("Hx", ("antenna", "user", "single", "station"), (2, 2, 1, 2), 2, "F"),
    )
    assert_same(load(SAMPLES / f"network-1{suffix}"), expected)


def test_the_stored_result_opens_whole():
    stored = json.loads((SAMPLES / "result-1.json").read_text("utf-8"))
    again = result_to_dict(load_result(SAMPLES / "result-1.json"))
    assert {key: again[key] for key in stored} == stored


def test_other_yaml_readers_agree_with_what_is_written(tmp_path):
    network = Network(
        np.full((1, len(TRAPS)), 1e-7), antennas=1, sinr_db=0, noise_dbm=0, max_power_w=1, active_w=1
    )
    save(network.replace(user_names=TRAPS), tmp_path / "n.yaml")
    data = yaml.safe_load((tmp_path / "n.yaml").read_text("utf-8"))
    assert [user["name"] for user in data["users"]] == TRAPS
    assert data["channel"]["re"][0][0] == 1e-7


@pytest.mark.parametrize("suffix", TEXT)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_line_ends(tmp_path, caplog, suffix, encoding):
    path = write(tmp_path / f"n{suffix.upper()}", TEXT[suffix].replace("\n", "\r\n"), encoding)
    assert_same(load(path), load(SAMPLES / "network-1.json"))
    assert ("'Café'" in caplog.text) == (encoding == "cp1252")


def test_a_code_page_can_be_named(tmp_path, monkeypatch):
    monkeypatch.setenv("HETBEAM_ENCODING", "cp1251")
    path = write(tmp_path / "n.json", TEXT[".json"].replace("Café", "Москва"), "cp1251")
    assert load(path).station_names[0] == "Москва"


@pytest.mark.parametrize("name", ["1", "no", "1e3", "1.10", "010", "true", "2024-01-02", "12:30"])
def test_yaml_names_stay_as_typed(tmp_path, name):
    assert load(write(tmp_path / "n.yaml", TEXT[".yaml"].replace("Café", name))).station_names[0] == name


def test_yaml_scalars_anchors_and_merges(tmp_path):
    text = "a: &a {x: 1e-7, y: no, n: 10_000}\nb: {<<: *a, y: true}\nc: ['1', ~, !!str 2]\n---\n"
    a = {"x": 1e-7, "y": "no", "n": 10000}
    assert read_document(write(tmp_path / "d.yaml", text)) == {
        "a": a,
        "b": a | {"y": True},
        "c": ["1", None, "2"],
    }


@pytest.mark.parametrize(
    ("suffix", "old", "new", "message"),
    [
        (".json", '"format": 1', '"format": 2, "novelty": 1', "upgrade"),
        (".json", '"format": 1', '"format": true', "format is true or false"),
        (".json", '"active_w": 6.8', '"activ_w": 6.8', "activ_w .* unknown key. Did you mean active_w"),
        (".json", '"active_w": 6.8, ', "", r"stations\[0\] \(of 'Café'\) has no active_w"),
        (".json", "6.8", '6.8, "active_w": 7', "'active_w' is repeated"),
        (".json", "6.8", "true", "active_w .* true or false"),
        (".json", "6.8", "-6.8", "active_w of 'Café'"),
        (".json", "6.8", "NaN", "active_w .* finite"),
        (".json", "6.8", '"6,8"', "decimal point"),
        (".json", "6.8", "9" * 400, "active_w"),
        (".json", '"antennas": 2', '"antennas": 3', "3 rows but the stations have 4"),
        (".json", '"antennas": 2', '"antennas": 1.5', "antennas"),
        (".json", '"no"', '"007"', "'007' is repeated"),
        (".json", '"no"', "1e3", "put it in quotes"),
        (".json", "2e-09", "NaN", r"channel.re\[0\]\[1\]"),
        (".json", "2e-09", "false", r"channel.re\[0\]\[1\]"),
        (".json", "2e-09", "null", r"channel.re\[0\]\[1\]"),
        (".json", ", 0.0], [4e", "], [4e", r"channel.re\[1\] has 1 numbers"),
        (".json", ", [0.0, -6e-08]", "", "channel.im"),
        (".json", '3.0, "cell": "west"', "3.0", r"stations\[1\] has no cell"),
        (".json", "[2, 2, 1, 2]", "[2, 3, 1, 2]", "layout does not fit"),
        (".json", '"F"}', '"F",}', "line 12.*Remove the comma"),
        (".yaml", "antennas: 2", "antennas: yes", "antennas"),
        (".yaml", "antennas: 2", "antennas: true", "true or false"),
        (".yaml", "antennas: 2", "antennas: 2\n    antennas: 2", "line 7: the key 'antennas' is repeated"),
        (".yaml", "    antennas: 2", "\tantennas: 2", "not tabs"),
        (".yaml", "6.8", "6,8", "decimal point"),
        (".yaml", "6.8", "!!python/name:os.getcwd ''", "tag .* is not read"),
        (".yaml", "users:", "---\nusers:", "second document"),
    ],
    ids=lambda value: value[:20],
)
def test_faults_name_the_file_and_field(tmp_path, suffix, old, new, message):
    assert old in TEXT[suffix]
    with pytest.raises(InputError, match=message) as caught:
        load(write(tmp_path / f"city{suffix}", TEXT[suffix].replace(old, new, 1)))
    assert str(caught.value).count(f"city{suffix}") == 1


ALIASES = "a0: &a0 [1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}, *a{i}]\n" for i in range(30))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("n.json", "[" * 200_000, "nested"),
        ("n.json", "[" * 99 + "]" * 99, "nested"),
        ("n.yaml", "[" * 200_000, "nest"),
        ("n.yaml", "[" * 99 + "]" * 99, "nested"),
        ("n.yaml", ALIASES, "aliases"),
        ("n.yaml", "a: &a [*a]", "no earlier anchor"),
        ("n.json", json.dumps({"users": [{}] * 10_001}), "limit is 10,000"),
        ("n.json", " \n", "empty"),
        ("n.json", "[]", "mapping"),
        ("n.csv", "1,2\n3,4", "hetbeam import"),
    ],
    ids=range(10),
)
def test_runaway_and_foreign_files_are_refused(tmp_path, name, text, message):
    with pytest.raises(InputError, match=message):
        load(write(tmp_path / name, text))


def test_missing_files_and_folders_are_named(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        load(tmp_path / "absent.json")
    with pytest.raises(InputError, match="folder"):
        load(tmp_path)


@settings(seeded, max_examples=200)
@given(st.sampled_from(["network-1.json", "network-1.yaml", "result-1.json"]), st.data())
def test_damage_gives_an_input_error_or_a_whole_object(folder, name, data):
    content = (SAMPLES / name).read_bytes()
    start = data.draw(st.integers(0, len(content)))
    patch = data.draw(st.binary(max_size=3) | st.text('[]{}:,"-e0&*!\n', max_size=2).map(str.encode))
    rest = content[start + data.draw(st.sampled_from([0, 1, 5, len(content)])) :]
    (folder / name).write_bytes(content[:start] + patch + rest)
    with suppress(InputError):
        if name.startswith("network"):
            assert np.isfinite(load(folder / name).channel).all()
        else:
            assert load_result(folder / name).beams.shape == (2, 2)


def test_any_model_is_kept_from_taking_true_for_one():
    class Settings(BaseModel):
        sizes: dict[str, list[int]]
        verbose: bool

    assert validate(Settings, {"sizes": {"a": [1]}, "verbose": "no"}, "s.yaml").verbose is False
    with pytest.raises(InputError, match=r"s.yaml: sizes.a\[1\] is true or false"):
        validate(Settings, {"sizes": {"a": [1, True]}, "verbose": True}, "s.yaml")


def test_another_tools_result_needs_only_a_plan(tmp_path):
    plan = {"active": ["a"], "beams": {"re": [[1, 0]], "im": [[0, 2]]}, "author": "someone"}
    result = load_result(write(tmp_path / "r.json", json.dumps(plan)))
    assert (result.status, result.active, result.beams.tolist()) == ("feasible", ["a"], [[1, 2j]])
    faults = {"beams": None, "active": "a", "sinr_db": [1], "power_w": "low", "status": "fine", "format": 2}
    for key, value in faults.items():
        with pytest.raises(InputError, match=key):
            load_result(write(tmp_path / "r.json", json.dumps(plan | {key: value})))


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = write(tmp_path / "keep.json", "old")
    with pytest.raises(InputError, match="No space"), atomic_path(path) as temporary:
        temporary.write_text("half")
        raise OSError(28, "No space left on device")
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_outputs_are_checked_before_the_work(tmp_path):
    source = write(tmp_path / "in.json", "{}")
    (tmp_path / "link.json").hardlink_to(source)
    for output, message in [("link.json", "is an input"), ("absent/out.json", "not exist"), (".", "folder")]:
        with pytest.raises(InputError, match=message):
            check_output(tmp_path / output, [None, source])
    with pytest.raises(InputError, match=r"\.mat"):
        check_result_path("beams.xlsx")


def test_formulas_become_text_and_numbers_stay_numbers():
    cells = ["=1+1", "@a", " +b", "-2+3", "-1.5e3", -2, "[red]"]
    assert list(map(csv_text, cells)) == ["'=1+1", "'@a", "' +b", "'-2+3", "-1.5e3", -2, "[red]"]


def test_loading_json_imports_no_heavy_library():
    code = "import sys, hetbeam; hetbeam.load(sys.argv[1]); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code, SAMPLES / "network-1.json"], text=True)
    assert "numpy" in modules.split()
    assert not {"pandas", "scipy", "h5py", "yaml", "pyomo"} & set(modules.split())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("# Größe\n".encode() + TEXT[".yaml"].encode("cp1252"), "line 6 has a letter that is not UTF-8"),
        (f"```yaml\n{TEXT['.yaml']}```\n".encode(), "Markdown fence"),
    ],
    ids=["two encodings", "fence"],
)
def test_the_traces_of_a_paste_are_named(tmp_path, content, message):
    (tmp_path / "pasted.yaml").write_bytes(content)
    with pytest.raises(InputError, match=message):
        load(tmp_path / "pasted.yaml")
