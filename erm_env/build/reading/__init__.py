"""Step 2: work out what each column of a call log holds, and read its values."""
