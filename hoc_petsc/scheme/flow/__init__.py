"""The volume that crosses each face in a unit of time."""
