"""The Gaussian model in closed form, for one unknown or several, and the solver for its tau."""
