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
      time_limit: {name: limits/time, type: float, most: 1.0e+20}
      gap: {name: limits/gap, type: float, most: 1.0e+20}
      abs_gap: {name: limits/absgap, type: float, most: 1.0e+20}
      node_limit: {name: limits/totalnodes, type: int, most: 1.0e+18}
      threads: {name: lp/threads, type: int, most: 64}
      seed: {name: randomization/randomseedshift, type: int, most: 2147483647}
    if_undecided: {misc/allowstrongdualreds: false, misc/allowweakdualreds: false}
    tuning:
      all: {numerics/feastol: 1.0e-7}
      # A master is small and solved many times: cutting planes and heuristics cost more than they save.
      master: {separating/emphasis: "off", heuristics/emphasis: "off"}
      # A subproblem is convex, so the first point from the NLP solver is the optimum. The bound comes
      # from the duals, so SCIP's own slow proof by cutting planes is not needed.
      subproblem:
        heuristics/emphasis: "off"
        heuristics/subnlp/freq: 1
        heuristics/subnlp/iterinit: 3000
        heuristics/subnlp/nodesoffset: 100000
        limits/solutions: 1
        propagating/obbt/freq: -1
        hetbeam/patience: 500  # give up after this many cutting planes, and two more for each row

  gurobi:
    adapter: gurobi
    package: gurobipy
    install: pip install gurobipy
    free_licence: 200 variables, or 2000 variables and rows if the model is linear
    benchmark_terms: The licence in Gurobi's wheel forbids publishing benchmark results.
    roles: [monolithic, master, subproblem]
    cones: [soc, nonconvex]
    duals: native
    lazy_cuts: true
    option_names:
      time_limit: {name: TimeLimit, type: float}
      gap: {name: MIPGap, type: float}
      abs_gap: {name: MIPGapAbs, type: float}
      node_limit: {name: NodeLimit, type: float}
      threads: {name: Threads, type: int, most: 1024}
      seed: {name: Seed, type: int, most: 2000000000}
    if_undecided: {DualReductions: 0}
    tuning:
      all: {IntFeasTol: 1.0e-9, DualReductions: 0}
      monolithic: {MIQCPMethod: 0, PreMIQCPForm: 1}  # cones at the nodes: outer approximation is far slower here
      master: {FeasibilityTol: 1.0e-8, Cuts: 0, Heuristics: 0, Presolve: 0}
      subproblem: {QCPDual: 1, BarQCPConvTol: 1.0e-10}

  highs:
    adapter: highs
    package: highspy
    install: pip install highspy
    roles: [master]
    option_names:
      time_limit: {name: time_limit, type: float}
      gap: {name: mip_rel_gap, type: float}
      abs_gap: {name: mip_abs_gap, type: float}
      threads: {name: threads, type: int, most: 1024}
      seed: {name: random_seed, type: int, most: 2147483647}
    if_undecided: {presolve: "off"}
    tuning:
      master:  # it is small and solved many times: the heuristics cost more than the search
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

  cplex:
    adapter: cplex
    package: cplex
    install: pip install cplex
    free_licence: 1000 variables and 1000 rows
    roles: [monolithic, master, subproblem, relaxation]
    cones: [soc]
    option_names:
      time_limit: {name: timelimit, type: float, most: 1.0e+20}
      gap: {name: mip.tolerances.mipgap, type: float, most: 1}
      abs_gap: {name: mip.tolerances.absmipgap, type: float, most: 1.0e+20}
      node_limit: {name: mip.limits.nodes, type: int, most: 1.0e+18}
      threads: {name: threads, type: int, most: 1024}
      seed: {name: randomseed, type: int, most: 2100000000}
    if_undecided: {preprocessing.reduce: 1}
    tuning:
      all: {mip.tolerances.integrality: 1.0e-9}
      master: {simplex.tolerances.feasibility: 1.0e-8}
      subproblem: {barrier.qcpconvergetol: 1.0e-10}

  xpress:
    adapter: xpress
    package: xpress
    install: pip install xpress
    free_licence: 200 rows and columns together, or 5000 if the model is linear
    benchmark_terms: The licence in Xpress's wheel forbids publishing benchmark results without FICO's consent.
    roles: [monolithic, master, subproblem, relaxation]
    cones: [soc]
    option_names:
      time_limit: {name: timelimit, type: float, most: 1.0e+20}
      gap: {name: miprelstop, type: float, most: 1.0e+20}
      abs_gap: {name: mipabsstop, type: float, most: 1.0e+20}
      node_limit: {name: maxnode, type: int, most: 2147483647}
      threads: {name: threads, type: int, most: 256}
      seed: {name: randomseed, type: int, most: 2147483647}
    # Not tuning: Xpress would drop nodes that are a little better than its plan, whatever the gap asked for.
    options: {miprelcutoff: 0.0, mipaddcutoff: 0.0}
    tuning:
      all: {miptol: 1.0e-9}
      master: {feastol: 1.0e-8}
      subproblem: {bargapstop: 1.0e-10}

  copt:
    adapter: copt
    package: coptpy
    install: pip install coptpy
    free_licence: 2000 variables and 2000 rows
    roles: [monolithic, master, subproblem, relaxation]
    cones: [soc]
    option_names:
      time_limit: {name: TimeLimit, type: float, most: 1.0e+20}
      gap: {name: RelGap, type: float, most: 1.0e+20}
      abs_gap: {name: AbsGap, type: float, most: 1.0e+20}
      node_limit: {name: NodeLimit, type: int, most: 2147483647}
      threads: {name: Threads, type: int, most: 128}
      seed: {name: RandSeed, type: int, most: 2147483647}
    if_undecided: {Presolve: 0}
    formulation: plain  # its outer approximation of the perspective cones is several times slower
    tuning:
      all: {IntTol: 1.0e-9}
      master: {FeasTol: 1.0e-8}
      subproblem: {FeasTol: 1.0e-9, DualTol: 1.0e-9}

  cbc:
    pyomo_name: cbc
    install: put the program cbc on the PATH, from Debian's coinor-cbc or conda-forge's coin-or-cbc
    roles: [master]
    option_names:
      time_limit: {name: seconds, type: float, most: 1.0e+12}
      gap: {name: ratioGap, type: float, most: 1.0e+20}
      abs_gap: {name: allowableGap, type: float, most: 1.0e+20}
      node_limit: {name: maxNodes, type: int, most: 2147483647}
      seed: {name: randomCbcSeed, type: int, least: 1, most: 2147483647}  # 0 would take the time of day
    # Not tuning: CBC would count processor time, and drop nodes within 1e-5 of its plan.
    options: {timeMode: elapsed, increment: 0}
    tuning:
      master: {integerTolerance: 1.0e-9, primalTolerance: 1.0e-8}

  glpk:
    pyomo_name: glpk
    install: put the program glpsol on the PATH, from Debian's glpk-utils or conda-forge's glpk
    roles: [master]
    option_names:
      time_limit: {name: tmlim, type: int, most: 2000000}
      gap: {name: mipgap, type: float}

  ipopt:
    adapter: ipopt
    package: casadi
    install: pip install casadi
    roles: [subproblem, relaxation]
    cones: [soc]
    duals: native
    option_names:
      time_limit: {name: max_wall_time, type: float, most: 1.0e+20}
    tuning:
      all: {tol: 1.0e-9, max_iter: 300, bound_relax_factor: 0.0, mu_strategy: adaptive}

  clarabel:
    adapter: clarabel
    package: clarabel
    install: pip install clarabel
    roles: [subproblem, relaxation]
    cones: [soc, psd]
    duals: native
    option_names:
      time_limit: {name: time_limit, type: float}
      threads: {name: max_threads, type: int, most: 1024}
    tuning:
      all:
        tol_gap_abs: 1.0e-9
        tol_gap_rel: 1.0e-9
        tol_feas: 1.0e-9
        chordal_decomposition_enable: false
        max_threads: 1  # unless asked for: on programs this small, more threads are slower

  scs:
    adapter: scs
    package: scs
    install: pip install scs
    roles: [subproblem, relaxation]
    cones: [soc, psd]
    duals: native
    option_names:
      time_limit: {name: time_limit_secs, type: float, most: 1.0e+20}
    tuning:
      all: {eps_abs: 1.0e-8, eps_rel: 1.0e-8, eps_infeas: 1.0e-9, max_iters: 10000}

  kernel:
    adapter: kernel
    package: numba
    install: pip install numba
    roles: [subproblem]
    cones: [soc, psd]
    duals: native

  arrow:  # our interior-point method for robust networks, and the default for them
    adapter: arrow
    package: scipy
    install: pip install scipy
    roles: [subproblem]
    cones: [psd]
    duals: native
