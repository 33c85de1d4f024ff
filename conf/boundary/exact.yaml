# The exact solution's values on every edge.
value: exact
