"""Plotly figures of every kind of result."""

from pyomo_alp.errors import require

require("plotly", "plot")
