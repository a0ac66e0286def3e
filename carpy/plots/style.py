"""Colours that stay distinct under colour blindness, and text that stays text."""

from __future__ import annotations

# Okabe and Ito's palette.
DISTINCT = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#000000")
NO_DATA = "#bdbdbd"
OUTLINE = "#606060"


def literal(label: object) -> str:
    """matplotlib would set what lies between two dollar signs as mathematics."""
    return str(label).replace("$", r"\$")
