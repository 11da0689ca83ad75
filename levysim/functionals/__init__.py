"""Path functionals, and the quantities that are made of them."""
