"""C becomes a library in this process, through a cache on disk."""
