"""From text, workbooks and frames to rows of cells."""
