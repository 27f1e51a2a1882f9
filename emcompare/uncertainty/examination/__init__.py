"""What kind of point a maximum is: which bounds it lies on, and which directions are flat."""
