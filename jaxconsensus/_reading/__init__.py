"""Every way from a file or a data frame to `Measurements`."""
