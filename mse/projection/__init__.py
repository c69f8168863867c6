"""The closed loop: the kernel, random streams, and observation and implementation error."""
