"""Plans, chunks, executors, checkpoints, statistics and the theorem's rates."""
