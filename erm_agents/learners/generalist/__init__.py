"""One agent for every city: small networks that score moves and dispatches, fitted to rollouts.

`acting` sees a city and chooses, in compiled code. forks.py is the teacher, student.py and
training.py fit the scores to it, and curriculum.py draws the cities. One fork is nearly all noise,
so the fit uses Huber's loss, which gives rare, very long waits less than their full weight.

Training uses the single-agent environment, where the agent may also move responders when it holds
a call. In `parallel_env` it waits for its next decision. Otherwise the two play the same episode.
"""
