"""What follows from the draws: effects, averages, diagnostics and the saved form."""
