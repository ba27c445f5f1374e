"""What `erm_env.jit` needs to compile kernels quickly, and never to reuse a stale one."""
