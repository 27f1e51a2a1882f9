"""The harness around one run: counted evaluations, the stopping rule and the driver."""
