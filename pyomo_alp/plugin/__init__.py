"""Where alp meets Pyomo and the shell."""
