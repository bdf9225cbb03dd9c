"""The largest model that is read. Past these, it is refused before memory runs out."""

MOST_NESTING = 250_000  # levels of one expression
MOST_COLUMNS = 5_000_000
MOST_ROWS = 5_000_000
MOST_ENTRIES = 50_000_000  # linear coefficients and nonlinear terms, in all rows together
MOST_MEMBERS = 1_000_000  # of one catalogue
