"""The default solver: a primal-dual interior-point Newton method."""
