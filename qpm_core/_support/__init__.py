"""What the modules above need and the paper does not mention: checks, factorisations, rounding."""
