"""What the kernels are built from: vector arithmetic, and an interpreter for curves."""
