"""Many solves of one model: weight scenarios, Pareto fronts and solver comparisons."""
