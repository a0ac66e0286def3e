"""The compiled engine. Callers validate their input first; see docs/architecture.md."""
