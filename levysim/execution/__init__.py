"""Drawing paths: in chunks on threads or a cluster, or a few at a time in a pilot run."""
