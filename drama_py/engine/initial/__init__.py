"""First partitions of the coarsest graph: afresh, or by diffusion from the current one."""
