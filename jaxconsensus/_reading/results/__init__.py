"""From a table's columns to each row's value and uncertainty."""
