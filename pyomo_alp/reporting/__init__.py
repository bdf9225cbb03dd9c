"""Tables, plots and the offline page."""
