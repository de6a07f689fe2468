"""Time and memory, each as a ratio against a peer or a baseline in the same run."""
