"""Step 6: say what was measured and what assumed, on the card and the summary page."""
