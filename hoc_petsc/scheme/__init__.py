"""The method. It does not know the dimension, the rank count or the engine."""
