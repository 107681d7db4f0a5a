"""The methods that committees and standards prescribe."""
