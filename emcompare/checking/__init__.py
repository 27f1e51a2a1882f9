"""The tests of a model's mathematics that `emcompare check` runs.

Each test compares two of the model's methods that must agree, such as the score with the numerical
derivative of ℓ. `anywhere` has those that hold at every θ, and `at_the_maximum` those that hold
only there. `consistency` runs them, and `base` has what they share.
"""
