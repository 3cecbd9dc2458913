"""Playing a user's policy, through the user's wrappers, as an allocator. Start at `allocator`."""
