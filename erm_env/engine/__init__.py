"""What the environments share: an episode's state, orders, events, rewards and observations."""
