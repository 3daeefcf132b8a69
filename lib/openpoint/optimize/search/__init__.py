"""The default method: annealing and descent by branch exchange. Its answers are best found."""
