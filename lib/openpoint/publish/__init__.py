"""What runs notebooks: jobs, the build, pages, the PDF, sweeps and the command line."""
