"""The tests that `emcompare check` runs on a model or on an algorithm."""
