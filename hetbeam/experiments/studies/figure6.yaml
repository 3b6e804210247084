format: 1
title: "Figure 6: total power under channel uncertainty"
draws: 100
scenario: {stations: 7, users: 6, sinr_db: [0, 4, 8, 12]}
solve: {time_limit: 60}
# Uncertainty is set for each method, so that all three lines are means over the same draws,
# and the excess is the price of robustness.
methods:
  - {label: Known channel, method: tree}
  - {label: θ = 0.01, method: auto, uncertainty: 0.01}
  - {label: θ = 0.02, method: auto, uncertainty: 0.02}
plots: [excess, power]
quick:
  draws: 1
  scenario: {stations: 7, users: 6, sinr_db: [0, 4]}
