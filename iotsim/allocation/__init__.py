"""Pure mathematics: the load curve, the solvers and the paper's instance quantities."""
