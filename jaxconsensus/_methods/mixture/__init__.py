"""The mixture of shades of dark uncertainty, by sampling and by quadrature."""
