origin: Made up. Leaving a loop closed would seem to lose less. The optimum is by brute force.
optimum_kw: 1.0942
tolerance: 0.00005
