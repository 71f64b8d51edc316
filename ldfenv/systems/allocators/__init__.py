"""Who finishes in a period without jobs, given the workloads and a priority."""
