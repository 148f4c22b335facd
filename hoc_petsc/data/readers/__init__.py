"""One reader for each format. Each offers a file as a Dataset."""
