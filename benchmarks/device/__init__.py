"""The plain JAX back end, on whatever device JAX has."""
