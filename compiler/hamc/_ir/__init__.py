"""Stage 2: a `System` becomes a `Program` of elementary operations."""
