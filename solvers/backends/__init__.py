"""Where arrays are computed: NumPy and machine code on the host, XLA on a device, and the cache of what is compiled."""
