"""What all environments share: the `Game`, its actions, and Gymnasium's two APIs over it."""
