"""A `Case` to resolved arrays. Entities are in canonical order; the last axis runs over stages or over all blocks."""
