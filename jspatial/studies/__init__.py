"""Monte Carlo studies: the batched engine, its measures and its storage."""
