"""From formulas, tables and arguments to checked arrays."""
