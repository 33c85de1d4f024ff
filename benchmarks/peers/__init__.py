"""tfi beside other solvers. Each runs in a process of its own, since the peers change the global state of torch."""
