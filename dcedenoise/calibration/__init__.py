"""Critical values from seeded simulations of pure noise (the paper's section 3.2)."""
