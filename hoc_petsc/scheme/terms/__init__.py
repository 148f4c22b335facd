"""The equation's terms on the grid."""
