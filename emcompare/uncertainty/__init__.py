"""Standard errors and intervals, and the diagnosis of why EM is as fast as it is."""
