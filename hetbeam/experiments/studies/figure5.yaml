format: 1
title: "Figure 5: total power when stopped at 16 iterations"
draws: 100
scenario: {stations: 7, users: 6, sinr_db: [5, 10, 15]}
solve: {max_iterations: 16}
# `pip install gurobipy` brings a free licence that is large enough. Without `solver`, the MIP runs
# on SCIP, which needs a longer limit. The limit keeps a stalled solve from holding up the rest.
methods:
  - {label: "Benders, paper's cuts", method: benders, cuts: paper, subproblem: kernel}
  - {label: "Benders, perspective cuts", method: benders, subproblem: kernel}
  - {label: MIP, method: monolithic, solver: gurobi, time_limit: 10}
  - {label: Subgradient, method: subgradient}
  - {label: "Subgradient, as printed", method: subgradient, options: {recovery: none}}
  - {label: "RMIP inflation, after Cheng et al.", method: inflation}
  - {label: "RMIP deflation, after Cheng et al.", method: deflation}
  - {label: RBA, method: random}
  - {label: "Optimum, with no limit", method: tree, max_iterations: null}
quick:
  draws: 1
  scenario: {stations: 7, users: 6, sinr_db: [0, 10]}
