"""Effects on compliers: those who take a treatment if, and only if, an instrument offers it."""
