"""What a remote hit costs, and how the two ways of keeping memory copies compare."""
