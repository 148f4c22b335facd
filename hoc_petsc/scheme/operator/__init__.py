"""The sum of the terms: d(V u)/dt = -sum over faces of A F + V S, for any integrator."""
