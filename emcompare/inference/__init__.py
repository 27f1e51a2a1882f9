"""What is learnt at the maximum: its kind, standard errors, and why EM is as fast as it is."""
