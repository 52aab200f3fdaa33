"""Matrix equations and fast products that the design and the steps both use."""
