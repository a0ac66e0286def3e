"""The models, each a short composition of shared effects and steps."""
