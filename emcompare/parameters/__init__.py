"""The declared structure of θ: named blocks with constraints, and the geometry that follows."""
