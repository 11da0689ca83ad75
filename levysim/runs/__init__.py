"""Getting the samples: chunks, executors, clusters, checkpoints and folders."""
