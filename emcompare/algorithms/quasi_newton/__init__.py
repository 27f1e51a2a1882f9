"""Limited-memory BFGS: our version, which builds on the EM map, and the textbook one."""
