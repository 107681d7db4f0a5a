"""What people call: validated, labelled, double-precision work built on the pure methods."""
