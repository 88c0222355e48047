"""What a fit learns from the data before sampling. Each part switches itself on where the data needs it."""
