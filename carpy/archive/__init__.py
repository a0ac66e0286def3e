"""Saved fits and checkpoints. docs/saving.md gives the layout, which must stay readable."""
