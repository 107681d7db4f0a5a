"""Reading results from files and frames, and writing output safely."""
