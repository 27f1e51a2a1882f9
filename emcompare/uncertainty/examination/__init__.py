"""What kind of point a maximum is, and which of its parameters have standard errors.

The inverse of the information is a covariance only at an interior maximum where the information
is positive definite. `maximum.examine` reduces any maximum to one of those, in these steps.

1. `binding_bounds` finds the bounds on which the maximum lies.
2. `active_set` holds them fixed, and `restricted_model` is the model in the remaining parameters.
3. `information` takes that model's observed information.
4. `flatness` finds the directions that the data do not determine.
5. `reduced_problem` holds those fixed too, and finishes the maximum by Newton's method.
6. `delta` carries the covariance over to the values that the model reports.

`cost` says when all this is too expensive, and `low_precision` whether single precision can bear
it. What is found is returned as `findings`, which `wording` puts into words.
"""
