"""Models as users write them, and their likelihoods as objectives."""
