"""What words mean: those of headings, units and dates, the user's hints, and the doubts."""
