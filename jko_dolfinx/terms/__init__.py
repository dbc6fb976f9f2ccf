"""The terms of the equations, each with its data, its energy and its checks."""
