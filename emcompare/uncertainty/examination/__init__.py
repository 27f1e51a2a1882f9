"""What kind of point a maximum is, and which of its parameters have standard errors.

The inverse of the information is a covariance only at an interior maximum where the information
is positive definite. `maximum.examine` reduces any maximum to one of those, in these steps.

1. `binding_bounds` finds the bounds on which the maximum lies.
2. `active_set` holds them fixed, which leaves a model in the remaining parameters.
3. `curvature` takes that model's information, and finds the directions in which ℓ is flat.
4. `reduced_problem` holds those fixed too, finishes the maximum by Newton's method, and carries
   the covariance over to the values that the model reports.

`cost` says when all this is too expensive.
"""
