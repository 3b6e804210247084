format: 1
title: "Figure 4: total power against the SINR target"
draws: 100
scenario: {stations: 7, users: 6, sinr_db: [0, 5, 10, 15]}
# `pip install gurobipy` brings a free licence that is large enough. Without `solver`, the MIP runs
# on SCIP, which needs a longer limit. The limit keeps a stalled solve from holding up the rest.
methods:
  - {label: Benders, method: benders, subproblem: kernel}
  - {label: MIP, method: monolithic, solver: gurobi, time_limit: 10}
  - {label: Subgradient, method: subgradient}
  - {label: "Subgradient, as printed", method: subgradient, options: {recovery: none}}
  - {label: "RMIP inflation, after Cheng et al.", method: inflation}
  - {label: "RMIP deflation, after Cheng et al.", method: deflation}
  - {label: "Sparsity, after Liao et al.", method: sparse}
  - {label: "JBAPC, after Qian et al.", method: association}
  - {label: "GSBF, after Shi et al.", method: gsbf}
  - {label: RBA, method: random}
quick:
  draws: 1
  scenario: {stations: 7, users: 6, sinr_db: [0, 10]}
