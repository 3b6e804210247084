"""Messages name arguments in Python, and flags at the command line."""

import ast
import re
from pathlib import Path

import numpy as np
import pytest
from channel_files import text_file
from typer.testing import CliRunner

import hetbeam
from hetbeam.cli import application
from hetbeam.cli.flags import with_flags

PACKAGE = Path(hetbeam.__file__).parent
FLAG = re.compile(r"(?<![\w-])--\w")
ARGUMENT = re.compile(r"[a-z]=")
APP = application()


def command(caplog, *words):
    """All that a command says, with an error as `main` prints it."""
    caplog.clear()
    run = CliRunner().invoke(APP, list(map(str, words)))
    assert run.exception is None or isinstance(run.exception, hetbeam.InputError), run.output
    return "\n".join([run.stdout, *caplog.messages, with_flags(str(run.exception or ""))])


def function(caplog, capsys, call, **options):
    caplog.clear()
    error = ""
    try:
        call(**options)
    except hetbeam.InputError as caught:
        error = str(caught)
    return "\n".join([capsys.readouterr().out, *caplog.messages, error])


def sentences(node):
    """The texts in some code, but for docstrings, with 1 for each value that is filled in."""
    if isinstance(node, ast.JoinedStr):
        yield "".join(part.value if isinstance(part, ast.Constant) else "1" for part in node.values)
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield re.sub("%[sdr]", "1", node.value)
    elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        for child in ast.iter_child_nodes(node):
            yield from sentences(child)


def test_no_text_in_the_readers_names_a_flag_and_every_argument_becomes_one():
    paths = [PACKAGE / "scenarios.py", *PACKAGE.glob("files/**/*.py"), *PACKAGE.glob("network/*.py")]
    texts = [text for path in paths for text in sentences(ast.parse(path.read_text(encoding="utf-8")))]
    assert [text for text in texts if FLAG.search(text)] == []
    advice = [text for text in texts if " " in text and re.search(r"(^|[ (])(?!class=)[a-z_]+=", text)]
    assert len(advice) > 40
    assert [text for text in advice if ARGUMENT.search(with_flags(text.strip()))] == []


LOSSES = {"axes": "station,user", "values": "loss-db"}


@pytest.mark.parametrize(
    ("options", "argument", "flag"),
    [
        ({}, 'as in axes="antenna,user,station".', "as in --axes antenna,user,station."),
        ({"axes": "station,user"}, '"power", "gain-db" or "loss-db")', "--values power, gain-db or loss-db)"),
        ({"axes": "station,user"}, 'If so, give values="loss-db".', "If so, give --values loss-db."),
        (LOSSES, 'give convention="Hx")', "give --convention Hx)"),
        (LOSSES | {"values": "gain-db"}, 'as values="gain-db" says', "as --values gain-db says"),
        (LOSSES | {"axes": "antenna,user"}, "antennas=[4, 2, 2].", "--antennas 4,2,2."),
        (LOSSES | {"axes": "draw,user"}, "with index=,", "with --index,"),
        (LOSSES | {"users": "2"}, "users=2 keeps", "--users 2 keeps"),
        (LOSSES | {"stations": "7"}, "give sample_stations=N.", "give --sample-stations N."),
        (LOSSES | {"sample_users": 9}, "sample_users= is 9", "--sample-users is 9"),
        (LOSSES | {"sinr_db": None}, "sinr_db=, or a sinr_db column in", "--sinr-db, or a sinr_db column in"),
        ({"preset": "sionna"}, 'preset="sionna" reads', "--preset sionna reads"),
    ],
)
def test_an_import_speaks_its_callers_language(tmp_path, caplog, capsys, options, argument, flag):
    path = text_file(tmp_path, "105,128,117\n131,110,121\n")
    options = {"noise_dbm": -94, "sinr_db": 5} | options
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items() if value is not None]
    said = command(caplog, "import", path, *flags, "-o", tmp_path / "n.json")
    assert flag in said and not ARGUMENT.search(said)
    said = function(caplog, capsys, hetbeam.import_channel, source=path, **options)
    assert argument in said and not FLAG.search(said)


def test_generate_speaks_its_callers_language(tmp_path, caplog, capsys):
    path = text_file(tmp_path, "x_m,y_m\n0,0\n500,0\n")
    said = command(caplog, "generate", "--sites", path, "--stations", 3, "-o", tmp_path / "n.json")
    assert "so --stations cannot be 3" in said
    assert "so stations= cannot be 3" in function(caplog, capsys, hetbeam.generate, sites=path, stations=3)


@pytest.mark.parametrize("name", ["seed=3", "run users=4 (seed=1) b.csv", "'90s seed=2 .csv"])
def test_the_users_own_text_is_not_altered(tmp_path, monkeypatch, caplog, name):
    monkeypatch.chdir(tmp_path)
    rows = "".join(f"{bs},{ue} seed=1 a,{100 + bs},2\n" for bs, ue in np.ndindex(2, 2))
    text_file(tmp_path, "bs,ue,pathloss_db,Bob's seed=5 run\n" + rows, name)
    words = ["import", name, "--noise-dbm=-94", "--sinr-db=5", "-o", "n.json"]
    said = command(caplog, *words, "--users=1")
    assert f"Read {name}: " in said and "(1 seed=1 a)" in said and "(--values overrides that)" in said
    assert f'{name}: the columns "Bob\'s seed=5 run" are not used' in said
    assert f"{name}: --users is '9'" in command(caplog, *words, "--users=9")
