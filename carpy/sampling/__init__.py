"""The one driver: run lengths, chains, storage, progress and convergence."""
