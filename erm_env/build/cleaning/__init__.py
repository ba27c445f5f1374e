"""Step 4: turn rows into one history of calls, with an account of every row."""
