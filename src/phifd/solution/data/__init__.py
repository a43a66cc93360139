"""The user's sources, coefficients and boundary data, as the methods need them."""
