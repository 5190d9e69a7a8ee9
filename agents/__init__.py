"""The engines that follow individuals: Mesa agents, and the same process on arrays."""
