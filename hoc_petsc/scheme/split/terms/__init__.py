"""Velocities, fluxes and sources, as the split scheme takes them."""
