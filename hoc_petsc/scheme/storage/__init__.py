"""m(u): the amount that a unit of volume holds, when the field has the value u."""
