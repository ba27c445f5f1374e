"""Step 5: fit demand, travel and the times of a job."""
