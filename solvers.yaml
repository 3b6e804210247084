# What each solver can do. Role choice, refusals, `hetbeam solvers`, the manual's table and the
# test matrix all follow from this file. docs/solvers.md explains the keys, and how to add your own.
format: 1

# For a role that nobody was named for: the first that is installed and can take the model.
defaults:
  monolithic: [scip, gurobi]
  master: [scip, highs, gurobi]
  subproblem: [clarabel, scs, ipopt, scip, gurobi]
  relaxation: [clarabel, scs, ipopt]

solvers:
  scip:
    adapter: scip
    package: pyscipopt
    install: pip install pyscipopt
    roles: [monolithic, master, subproblem]
    cones: [soc, nonconvex]
    duals: recovered
    lazy_cuts: true
    option_names:
      time_limit: limits/time
      gap: limits/gap
      abs_gap: limits/absgap
      node_limit: limits/totalnodes
      threads: lp/threads
      seed: randomization/randomseedshift
    role_options:
      monolithic: {numerics/feastol: 1.0e-7}
      master: {numerics/feastol: 1.0e-7}
      # The bound comes from the duals, so SCIP's own slow proof by cutting planes is not needed.
      subproblem:
        numerics/feastol: 1.0e-7
        limits/solutions: 1
        propagating/obbt/freq: -1
        heuristics/subnlp/iterinit: 3000
        heuristics/subnlp/nodesoffset: 100000

  gurobi:
    adapter: gurobi
    package: gurobipy
    install: pip install gurobipy
    roles: [monolithic, master, subproblem]
    cones: [soc, nonconvex]
    duals: native
    lazy_cuts: true
    option_names:
      time_limit: TimeLimit
      gap: MIPGap
      abs_gap: MIPGapAbs
      node_limit: NodeLimit
      threads: Threads
      seed: Seed
    options: {IntFeasTol: 1.0e-9}
    role_options:
      monolithic: {MIQCPMethod: 0, PreMIQCPForm: 1}  # cones at the nodes: outer approximation is far slower here
      master: {FeasibilityTol: 1.0e-8, Cuts: 0, Heuristics: 0, Presolve: 0}
      subproblem: {QCPDual: 1, BarQCPConvTol: 1.0e-10}

  highs:
    adapter: highs
    package: highspy
    install: pip install highspy
    roles: [master]
    option_names:
      time_limit: time_limit
      gap: mip_rel_gap
      abs_gap: mip_abs_gap
      threads: threads
      seed: random_seed
    options:  # a master is small and solved many times: the heuristics cost more than the search
      mip_feasibility_tolerance: 1.0e-8
      mip_heuristic_run_feasibility_jump: false
      mip_heuristic_run_rins: false
      mip_heuristic_run_rens: false
      mip_heuristic_run_root_reduced_cost: false
      mip_heuristic_effort: 0.0
      mip_find_analytic_centre: false
      mip_allow_cut_separation_at_nodes: false
      mip_allow_restart: false
      mip_detect_symmetry: false
      mip_pscost_minreliable: 0
      presolve: "off"

  ipopt:
    adapter: ipopt
    package: casadi
    install: pip install casadi
    roles: [subproblem, relaxation]
    cones: [soc]
    duals: native
    option_names: {time_limit: max_wall_time}
    options: {tol: 1.0e-9, max_iter: 300, bound_relax_factor: 0.0, mu_strategy: adaptive}

  clarabel:
    adapter: clarabel
    package: clarabel
    install: pip install clarabel
    roles: [subproblem, relaxation]
    cones: [soc, psd]
    duals: native
    option_names: {time_limit: time_limit, threads: max_threads}
    options: {tol_gap_abs: 1.0e-9, tol_gap_rel: 1.0e-9, tol_feas: 1.0e-9, chordal_decomposition_enable: false}

  scs:
    adapter: scs
    package: scs
    install: pip install scs
    roles: [subproblem, relaxation]
    cones: [soc, psd]
    duals: native
    option_names: {time_limit: time_limit_secs}
    options: {eps_abs: 1.0e-8, eps_rel: 1.0e-8, eps_infeas: 1.0e-9, max_iters: 10000}

  kernel:
    adapter: kernel
    package: numba
    install: pip install numba
    roles: [subproblem]
    cones: [soc, psd]
    duals: native
