format: 1
title: "Figure 2: the layout"
draws: 1
scenario: {stations: 7, users: 6, sinr_db: 15}
methods: [tree]
plots: [layout]
