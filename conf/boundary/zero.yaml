# u = 0 on every edge.
value: 0
