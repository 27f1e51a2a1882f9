"""One run of an algorithm: counted evaluations, the test of convergence, and the driver."""
