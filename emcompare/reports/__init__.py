"""Pure functions of saved results. A table or figure is built once as data, then rendered."""
