"""How far a hidden confounder could move an effect."""
