origin: Made up. One of the four circuits alone would collapse. The optimum is by brute force.
loss_kw: 206.22
optimum_kw: 206.22
tolerance: 0.005
