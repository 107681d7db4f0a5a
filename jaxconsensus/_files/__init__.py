"""Reading results from files and frames."""
