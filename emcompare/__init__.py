"""Compare EM algorithms, their accelerators and their standard errors."""
