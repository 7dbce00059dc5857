"""What methods and certificates share: samples, products, factorisations and preconditioners."""
