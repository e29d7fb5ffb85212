"""Private. IMEX schemes, which see only an explicit part and an implicit solve."""
