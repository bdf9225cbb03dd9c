"""The model compiled to arrays. Only the reader imports Pyomo."""
