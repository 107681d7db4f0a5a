"""The report: a whole analysis as one document."""
