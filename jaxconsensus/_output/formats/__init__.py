"""One renderer for each format. None of them knows what kind of answer it is writing."""
