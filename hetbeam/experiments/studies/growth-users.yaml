format: 1
title: Effort against the number of users, with 7 stations at 10 dB
draws: 10
scenario: {stations: 7, users: [2, 4, 6], sinr_db: 10}
# A solve that meets this limit counts with the effort spent so far: see `optimal` in summary.csv.
solve: {time_limit: 30}
# `pip install gurobipy` brings a free licence that is large enough. Without `solver`, the MIP runs
# on SCIP, which takes seconds for each draw.
methods:
  - {label: "Benders, paper's cuts", method: benders, cuts: paper, subproblem: kernel}
  - {label: "Benders, perspective cuts", method: benders, subproblem: kernel}
  - {label: MIP, method: monolithic, solver: gurobi}
  - {label: Subgradient, method: subgradient}
  - {label: "RMIP deflation, after Cheng et al.", method: deflation}
  - {label: Tree, method: tree}
plots: [iterations, seconds]
quick:
  draws: 1
  scenario: {stations: 7, users: [2, 4], sinr_db: 10}
