"""What a first solve in a new process imports."""

import json
import subprocess
import sys

HEAVY = (
    *("numba", "pyomo.environ", "scipy.stats", "scipy.optimize", "scipy.linalg", "scipy.special"),
    *("pandas", "matplotlib", "sympy", "h5py", "clarabel", "highspy", "pyscipopt", "casadi"),
)
SESSION = """
import contextlib, json, sys
import hetbeam, hetbeam.cli

with contextlib.suppress(SystemExit):
    hetbeam.cli.main()
after_command = list(sys.modules)

small = hetbeam.generate(4, 2, sinr_db=3)
results = [
    hetbeam.solve(hetbeam.generate(12, 3, cells=2, sinr_db=3)),
    hetbeam.solve(small.replace(transmission="noncoherent")),
    hetbeam.solve(small, uncertainty=0.01),
    hetbeam.solve(small, extend=["solar", "antenna_power"]),
    hetbeam.solve(small, extend="clustering"),
    hetbeam.solve(small.replace(max_power_w=1e-12)),
]

import pyomo.environ as pyo
from pyomo.common.dependencies import scipy

model = hetbeam.build(small)
pyo.TransformationFactory("core.relax_integer_vars").apply_to(model.clone())
assert pyo.check_optimal_termination(pyo.SolverFactory("hetbeam").solve(model))
assert scipy.stats.norm.cdf(0) == 0.5
print(json.dumps([after_command, list(sys.modules), [(r.method, r.status) for r in results]]))
"""


def test_small_networks_import_no_compiler_and_pyomo_stays_whole():
    done = subprocess.run([sys.executable, "-c", SESSION, "solve"], capture_output=True, text=True)
    assert done.returncode == 0 and "Status       optimal" in done.stdout, done.stderr
    after_command, in_the_end, results = json.loads(done.stdout.splitlines()[-1])
    assert not set(HEAVY) & set(after_command)
    assert "numba" not in in_the_end
    assert results == [["tree", "optimal"]] * 5 + [["tree", "infeasible"]]
