"""The fitted model and everything derived from its draws."""
