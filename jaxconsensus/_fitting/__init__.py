"""One method on one data set or many, and its `Result`."""
