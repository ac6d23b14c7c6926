"""A `System` becomes a `Program` of elementary operations."""
