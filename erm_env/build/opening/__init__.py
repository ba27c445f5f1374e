"""Step 1: open a file of any format as a table of text."""
