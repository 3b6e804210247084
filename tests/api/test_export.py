"""An exported model, read back by SCIP itself, has the same optimum."""

import pyomo.environ as pyo
import pyscipopt
import pytest
from enumeration import Pattern, optimum, small_network

import hetbeam

NETWORK = small_network(
    stations=3, users=2, station_names=["=1+1", "a b/c", "a_b c"], user_names=["東京", "大阪"]
)


def read_back(path):
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(path))
    scip.setParam("limits/gap", 1e-6)
    scip.optimize()
    return scip.getObjVal(), [variable.name for variable in scip.getVars()]


@pytest.mark.parametrize("suffix", ["lp", "mps", "nl"])
def test_the_full_model(tmp_path, suffix):
    hetbeam.export(NETWORK, path := tmp_path / f"full.{suffix}")
    value, variables = read_back(path)
    assert value == pytest.approx(optimum(NETWORK).objective, rel=1e-5)
    assert sum(name.startswith("active") for name in variables) == 3
    assert sum("beam_re" in name for name in variables) == 12


def test_the_subproblem(tmp_path):
    hetbeam.export(NETWORK, path := tmp_path / "sub.lp", part="subproblem", active=["=1+1", "a_b c"])
    assert read_back(path)[0] + 2 * 6.8 + 4.3 == pytest.approx(Pattern(NETWORK, [1, 0, 1]).solve(), rel=1e-5)


def test_the_master_keeps_a_users_rule(tmp_path):
    model = hetbeam.build(NETWORK)
    model.two = pyo.Constraint(expr=sum(model.active.values()) >= 2)
    hetbeam.export(model, path := tmp_path / "master.mps", part="master")
    assert read_back(path)[0] == pytest.approx(2 * 6.8 + 4.3)


def test_what_no_format_holds_is_refused_and_the_old_file_kept(tmp_path):
    (path := tmp_path / "old.lp").write_text("old")
    with pytest.raises(hetbeam.Refusal, match="semidefinite"):
        hetbeam.export(NETWORK.with_uncertainty(0.01), path)
    assert path.read_text() == "old"


def test_a_full_disk_is_one_message_and_keeps_the_old_file(tmp_path, monkeypatch):
    def full(*arguments, **options):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "model.lp").write_text("old")
    monkeypatch.setattr("pyomo.environ.ConcreteModel.write", full)
    with pytest.raises(hetbeam.InputError, match=r"model\.lp: .*No space left"):
        hetbeam.export(hetbeam.generate(2, 1), path)
    assert path.read_text() == "old"
