"""The accuracy suite: every reconciler on short windows of real and simulated data."""
