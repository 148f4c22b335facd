"""The grid as volumes, areas and distances. Nothing else knows of capacities, spheres or land."""
