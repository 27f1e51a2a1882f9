"""What `emcompare.fit` does: maximise one model, choose among several, and summarise the result."""
