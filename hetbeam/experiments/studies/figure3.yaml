format: 1
title: "Figure 3: convergence on one draw at 15 dB"
draws: 1
scenario: {stations: 7, users: 6, sinr_db: 15}
# The paper's ε = 0.01 is in units of radiated power. At 25 % efficiency that is 0.04 W drawn.
solve: {abs_gap: 0.04, gap: 0}
methods:
  - {label: "Benders, paper's cuts", method: benders, cuts: paper, subproblem: kernel}
  - {label: "Benders, perspective cuts", method: benders, subproblem: kernel}
  - {label: "MIP, SCIP", method: monolithic, solver: scip}
  - {label: "MIP, Gurobi", method: monolithic, solver: gurobi}
  - {label: Subgradient, method: subgradient}
  - {label: "Subgradient, as printed", method: subgradient, options: {recovery: none}}
plots: [convergence]
