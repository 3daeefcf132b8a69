origin: Made up. Fed the long way round alone, the ring would collapse. The optimum is by brute force.
loss_kw: 380.95
optimum_kw: 380.95
tolerance: 0.005
