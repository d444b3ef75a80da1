"""Lane programs and their drivers on an NVIDIA GPU, one thread a lane, to the same bits as on the CPU."""
