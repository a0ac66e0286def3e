"""Pictures of a fit. Importing these modules loads matplotlib."""
