"""The tests of a model's mathematics that `emcompare check` runs."""
