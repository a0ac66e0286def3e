"""What comes before a fit: expected counts, a test of autocorrelation, a look at the graph."""
