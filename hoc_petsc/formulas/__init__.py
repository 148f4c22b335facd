"""Users' formulas and callables: parsed, and evaluated on arrays."""
