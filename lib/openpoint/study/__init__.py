"""What a notebook imports: its parameters, the case, the stand-in and the paper's claims."""
