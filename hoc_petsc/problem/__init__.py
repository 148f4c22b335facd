"""What to solve: box, equations, boundaries, formulas and the files that state them."""
