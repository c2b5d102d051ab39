"""The forward problem: from kernels, bases and rows to the Jacobian."""
